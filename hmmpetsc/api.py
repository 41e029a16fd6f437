"""The Python interface. Importing it starts neither MPI nor PETSc: the first call that computes does.

Whatever computes is collective: every rank of the communicator calls it with the same arguments, and gets the answer.
"""

from __future__ import annotations

import os
import signal
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.start import started
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.reader import Frame, Results

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from hmmpetsc import case as internal

PathLike = str | os.PathLike[str]
_SIGNALS = {"Ctrl-C": signal.SIGINT, "SIGTERM": signal.SIGTERM, "SIGUSR1": signal.SIGUSR1}


class Case:
    """A case that has been read and checked, on a communicator. `load_case` and `build_case` make one."""

    def __init__(self, checked: internal.CheckedCase, comm: Comm) -> None:
        self._checked, self._comm = checked, comm

    def __repr__(self) -> str:
        mesh = self._checked.problem.mesh
        return f"<Case {self._checked.name!r}: {mesh.dim}D, {mesh.vertex_count:,} vertices>"


def load_case(path: PathLike, overrides: Sequence[str] = (), *, comm: Comm | None = None) -> Case:
    """Read a case file. `overrides` are `KEY=VALUE`, as `--set` takes them."""
    if isinstance(overrides, str | Mapping):
        raise InputError('overrides: give a list of settings, such as ["time.end=20 day"]')
    comm = started(comm)
    from hmmpetsc import case

    checked = case.load_case(Path(path), overrides, comm)
    _warn(checked.warnings, comm)
    return Case(checked, comm)


def build_case(tables: Mapping[str, Any], folder: PathLike = ".", *, comm: Comm | None = None) -> Case:
    """Take the tables of a case file as dictionaries. A field may be a NumPy array, and paths start at `folder`."""
    comm = started(comm)
    from hmmpetsc import case

    checked = case.build_case(tables, Path(folder), comm)
    _warn(checked.warnings, comm)
    return Case(checked, comm)


def run(
    case: Case, output: PathLike, *, overwrite: bool = False, restart: bool = False, max_steps: int | None = None
) -> Results:
    """Simulate into a folder, as `hmmpetsc run` does. A signal is held back until a checkpoint is written."""
    _require_case(case)
    from hmmpetsc.parallel.options import PrivateOptions
    from hmmpetsc.tasks.run import Observer, RunOptions, run_case

    heard: list[str] = []

    class Listener(Observer):
        def warning(self, text: str) -> None:
            heard.append(text)

    folder = Path(output).absolute()
    with PrivateOptions():
        summary = run_case(case._checked, folder, case._comm, RunOptions(overwrite, restart, max_steps), Listener())
    if summary["reason"] in _SIGNALS:
        signal.raise_signal(_SIGNALS[summary["reason"]])
    _warn(heard, case._comm)
    return Results(folder)


class Simulation:
    """A run in memory, a step at a time. It writes nothing. Close it, or use it in a `with` block."""

    def __init__(self, case: Case) -> None:
        _require_case(case)
        from hmmpetsc.parallel.options import PrivateOptions
        from hmmpetsc.simulation import loop as simulation

        self._comm, self._options, self._is_closed, self._warned = case._comm, PrivateOptions(), False, 0
        with self._options:
            self._inner = simulation.TimeLoop(case._checked.problem, case._comm)

    @property
    def time(self) -> float:
        return self._inner.time

    @property
    def finished(self) -> bool:
        return self._inner.finished

    @property
    def history(self) -> Mapping[str, float]:
        """The present row of `history.csv`."""
        return self._inner.record().history

    @property
    def wells(self) -> Mapping[str, Mapping[str, float]]:
        """For each well, its present `pressure`, `wetting_rate` and `nonwetting_rate`."""
        names = "pressure", "wetting_rate", "nonwetting_rate"
        return {well.name: {name: getattr(well, name) for name in names} for well in self._inner.record().wells}

    def step(self) -> None:
        """Take one step. After a SolverError the state is still the last good one."""
        if self.finished:
            raise InputError("time.end: the simulation has reached it. Ask `finished` before each step")
        with self._open():
            self._inner.step()
        news, self._warned = self._inner.warnings[self._warned :], len(self._inner.warnings)
        _warn(news, self._comm)

    def frame(self) -> Frame:
        """The present mesh and fields, whole, on every rank."""
        from hmmpetsc.parallel.exchange import gather_rows

        with self._open():
            own = self._inner.snapshot()
        points, cells, *fields = (
            np.array(gather_rows(self._comm, rows)) for rows in (own.points, own.cells, *own.fields.values())
        )
        return Frame(own.time, points, cells, dict(zip(own.fields, fields, strict=True)))

    def close(self) -> None:
        if not self._is_closed:
            with self._open():
                self._inner.close()
            self._is_closed = True

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> AbstractContextManager[None]:
        if self._is_closed:
            raise InputError("this simulation is closed. Use it inside its `with` block")
        return self._options


@dataclass(frozen=True, eq=False)
class Upscaled:
    """Tensors of shape (*blocks, d, d), in the unit of the array that they came from."""

    permeability: Floats
    """The upper bound, or with `two_sided` the geometric mean of the two."""
    lower: Floats
    upper: Floats


def upscale(
    permeability: Floats | Sequence[Floats],
    blocks: Sequence[int] | None = None,
    *,
    size: Sequence[float] | None = None,
    boundary: Literal["periodic", "dirichlet", "neumann"] = "periodic",
    refine: int = 1,
    two_sided: bool = False,
    comm: Comm | None = None,
) -> Upscaled:
    """The effective tensor of each block of a grid, as `hmmpetsc upscale` finds it.

    The array is indexed [x, y] or [x, y, z]; a list of d arrays is a diagonal tensor. `size` is the grid's extent per
    axis: by default the voxels are cubes.
    """
    comm = started(comm)
    from hmmpetsc.cell import upscale as cells
    from hmmpetsc.model.given_arrays import gridded_tensor

    tensor = gridded_tensor(permeability, size)
    model = cells.upscale(tensor, None, blocks, boundary=boundary, refine=refine, two_sided=two_sided, comm=comm)
    return Upscaled(model.permeability, model.lower, model.upper)


def reconstruct(
    results: Results,
    index: int = -1,
    *,
    region: Sequence[Sequence[float]] | None = None,
    cells: Sequence[int] | None = None,
    comm: Comm | None = None,
) -> FineFlow:
    """The fine-scale flow at `results.times[index]`. It writes nothing.

    `region` is the low and the high corner of a box. The grid is the rock's own, unless `cells` gives an even one.
    """
    if not isinstance(results, Results):
        raise InputError("results: give what `run` returns, or Results(folder)")
    comm = started(comm)
    from hmmpetsc.results.origin import stored_problem
    from hmmpetsc.tasks.downscale.flow import FIELDS, Reconstruction
    from hmmpetsc.tasks.downscale.grid import aliasing, fine_edges

    problem = stored_problem(results, comm)
    edges = fine_edges(problem, region, cells)
    _warn(aliasing(problem, edges), comm)
    return Reconstruction(problem, edges, comm).of(results.frame(index, FIELDS))


def _require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError("case: give what load_case or build_case returns")


def _warn(texts: Sequence[str], comm: Comm) -> None:
    for text in texts if comm.rank == 0 else ():
        warnings.warn(text, stacklevel=3)
