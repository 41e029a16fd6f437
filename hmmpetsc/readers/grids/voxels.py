"""What a user asks of a grid file, and what the reader of each format hands back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.errors import InputError

StoredArray = NDArray[Any]
"""Real numbers in the type that the file has: floats, integers or flags of any size."""
PorositySource = Literal["own", "other", "minimum"]
"""Which porosity goes with a permeability: that of its own file, another one, or one that `minimum` keeps above 0."""


@dataclass(frozen=True)
class GridRequest:
    """Which array of which file is wanted, and how it is to be read. `docs/input-files.md` has the conventions."""

    path: Path
    key: str | None = None
    """The array's name, if the user gives one."""
    default_key: str | None = None
    """The Eclipse keyword of the wanted property, such as PORO. It finds the array without a `key`, and it decides
    which values are possible."""
    scale: float | None = None
    """The factor from the file's unit to SI. It overrides the format's own."""
    shape: tuple[int, ...] | None = None
    """The number of cells along each of the `axes`, for a file that does not say."""
    axes: str | None = None
    """The array's axes from the slowest to the fastest, such as "zyx"."""
    layers: tuple[int, int] | None = None
    """The first and the last layer to keep, counted from 1 at the top."""
    minimum: float | None = None
    """Lower values of active cells are raised to this one, which is in SI."""
    origin: tuple[float, ...] | None = None
    """The grid's lowest corner, in m, where it is not that of the mesh."""
    size: tuple[float, ...] | None = None
    """The grid's length along each axis, in m, where it is not that of the mesh."""
    porosity: PorositySource | None = None
    """It decides which cells of an Eclipse file have no pore volume, and so no permeability. None is not known."""


@dataclass(frozen=True, eq=False)
class Voxels:
    """One array of a file, in the file's own unit. The indices i, j and k go with the axes x, y and z."""

    values: StoredArray
    """(nx, ny, nz), with layer k = 0 on top. NaN stands for no value."""
    active: Flags | None = None
    """(nx, ny, nz), or None if every cell is active."""
    widths: tuple[Floats | None, ...] = (None, None, None)
    """The cells' sizes along i, j and k, in m. Each is None if the file does not give it."""
    backward: tuple[bool, ...] = (False, False, True)
    """Whether each index runs against its axis. As a rule k does, because z points up."""
    scale: float | None = None
    """The factor to SI, where the file or its format fixes the unit."""
    dim: int | None = None
    """2 or 3, where the file states its dimension."""
    notices: tuple[str, ...] = ()
    """What the reader has assumed or changed."""
    origin: tuple[float | None, ...] = (None, None, None)
    """The grid's lowest x, y and z, in m, where the file gives them. It must then give the `widths` there too."""
    top_depth: float | None = None
    """The depth of the grid's top, in m, if the file gives it."""
    is_eclipse: bool = False
    has_net_to_gross: bool = False
    """Whether the file has a net-to-gross ratio, which scales its porosity and its permeability along the layers."""


class GridFile(Protocol):
    """An opened grid file of any format."""

    @property
    def names(self) -> tuple[str, ...]:
        """The arrays that the file offers."""

    def read(self, name: str, request: GridRequest) -> Voxels:
        """The array of that name, which is one of `names`, arranged by the request's `shape` and `axes`."""


def checked_axes(request: GridRequest, count: int) -> str:
    """The letter of each axis of an array that has `count` axes: those of the request, or else x, y, z."""
    axes = (request.axes or "xyz"[:count]).lower()
    letters = set(axes)
    if len(axes) != count or len(letters) != count or not letters <= set("xyz"):
        raise InputError(
            f"{request.path}: axes = {axes!r} does not fit {count} axes. "
            'Name each once with x, y or z, as in "zyx" or "yx".'
        )
    return axes
