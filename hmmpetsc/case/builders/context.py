"""What the builders of one case have in common."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Literal

from hmmpetsc.case.messages import AlreadyReported
from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Grid

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

FileCache = dict[object, object]


class BuildContext:
    """The mesh and the communicator, and what the builders gather as they make the fields.

    comm         None if MPI is not in use, as in `hmmpetsc check`
    is_fine      whether solver.scale is "fine"
    has_windows  whether multiscale.enabled is true
    file_cache   lets the readers parse a grid file once, however many keys name it
    porosity     which porosity goes with a permeability that is read from a file
    as_in_0_1_0  whether to read Eclipse files as that release did: see `load.as_begun`
    arrays       the fields that were given as NumPy arrays, as `case_arrays.npz` is to hold them
    grids        the scalar fields that are grids, by their dotted keys
    """

    def __init__(
        self, mesh: BaseMesh | None, comm: "MPI.Comm | None", is_fine: bool = False, file_cache: FileCache | None = None
    ) -> None:
        self._mesh = mesh
        self.comm = comm
        self.is_fine = is_fine
        self.has_windows = True
        self.file_cache = {} if file_cache is None else file_cache
        self.porosity: Literal["other", "minimum"] = "other"
        self.as_in_0_1_0 = False
        self.arrays: dict[str, Floats] = {}
        self.grids: dict[str, Grid] = {}

    @property
    def mesh(self) -> BaseMesh:
        """If the mesh was refused, this raises AlreadyReported. So just the checks that need it are left out."""
        if self._mesh is None:
            raise AlreadyReported
        return self._mesh

    @mesh.setter
    def mesh(self, mesh: BaseMesh) -> None:
        self._mesh = mesh


def errors_on_all_ranks(comm: "MPI.Comm | None") -> AbstractContextManager[None]:
    """Round a read that may fail on some ranks only. Without a communicator, MPI is not even started."""
    if comm is None:
        return nullcontext()
    from hmmpetsc.parallel.agree import collective_errors

    return collective_errors(comm)
