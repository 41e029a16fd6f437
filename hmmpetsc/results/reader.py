"""Reading a results folder as arrays. This needs neither MPI nor PETSc."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.results import layout
from hmmpetsc.results.field_file import CELLS, CORNERS, POINTS, is_field, open_field_file, time_of
from hmmpetsc.results.summary import read_summary
from hmmpetsc.results.tables import TextRow, read_rows, unescape_formula


@dataclass(frozen=True)
class Frame:
    """The mesh and its vertex fields at one time. `Results.frame` and `Simulation.frame` return one.

    The mesh has n vertices and m triangles or tetrahedra in d dimensions. If it adapts, they differ between frames.

    Attributes:
        time     in s
        points   (n, d), in m: the vertices
        cells    (m, d + 1): the vertices of each cell, counted from 0
        fields   the arrays below by name. `frame["saturation"]` is short for `frame.fields["saturation"]`
        corners  None, except at the fine scale

    At the fine scale the fields are those of the n active cells of the rock, and `points` holds their centres.
    `corners` is then (k, d), in m, and `cells` is (n, 2^d): the rows of `corners` round each cell.

    Fields:
        saturation           (n,): the wetting phase's
        pressure             (n,), in Pa: the wetting phase's
        capillary_pressure   (n,), in Pa: the non-wetting pressure less the wetting one
        global_pressure      (n,), in Pa: the pressure whose gradient, with gravity, drives the total flow
        pore_volume          (n,), in m³: that of the control volume round each vertex
        permeability         (n, d, d), in m²: the effective tensor
        velocity             (n, d), in m/s: the total Darcy velocity
        capillary_limit      (n,): 1 where a window has that limit, and else 0. Only if the curves vary within windows
        estimator_NAME       (n,): the error indicators of the last step, if the estimator is on
    """

    time: float
    points: Floats
    cells: Ints
    fields: Mapping[str, NDArray[Any]]
    corners: Floats | None = None

    def __getitem__(self, name: str) -> NDArray[Any]:
        """The field of this name."""
        return self.fields[name]


class Results:
    """The results in a folder, in SI. Reading them needs neither MPI nor PETSc.

    Each attribute is read when it is first asked for, and then kept. To see how a live run has gone on, make a new
    `Results`. Its path is in the attribute `folder`.

    Parameters:
        folder   the output folder of a run

    Raises InputError if the folder holds no results, and later on if a file that is asked for is damaged.

    Example:
        results = Results("five_spot-results")
        produced_oil = results.history["nonwetting_out"]
        last_saturation = results.frame(-1)["saturation"]
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / layout.HISTORY).is_file():
            raise InputError(f"{self.folder}: there is no {layout.HISTORY} here. Name the --output folder of a run")

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        """The dictionary in `summary.json`: how the run ended, and its totals. These are its main keys.

            status        "finished", "stopped" or "failed". For the last two, `reason` says why
            time, steps   where the run stands. The time is in s
            pore_volume   in m³
            mass_error    the largest of either phase in any step, as a fraction of the pore volume
            estimator     the error estimate and its parts, or None if it is off
            verification  the measured error of the production, or None before `verify`
            advice        sentences on how far to trust the run

        A run that is under way or was killed has no summary, and asking for it raises InputError.
        """
        summary = read_summary(self.folder)
        if summary is None:
            raise InputError(
                f"{self.folder}: there is no whole {layout.SUMMARY}, so the run is under way or was killed. "
                "Wait for it, or go on with --restart"
            )
        return summary

    @cached_property
    def history(self) -> Mapping[str, Floats]:
        """The columns of `history.csv` by name. Each has the shape (steps + 1,), and starts at time 0.

            time, step                             in s: the end of each step, and its length
            vertices                               of the mesh
            wetting_volume                         in m³: what the rock holds
            wetting_in, wetting_out                in m³: what has entered and left since time 0
            nonwetting_in, nonwetting_out          likewise
            newton_iterations, linear_iterations   since time 0
            estimator_NAME                         the error estimates of each step, if the estimator is on

        An empty cell of the table is NaN.
        """
        path = self.folder / layout.HISTORY
        return _numeric_columns(path, read_rows(path))

    @cached_property
    def wells(self) -> Mapping[str, Mapping[str, Floats]]:
        """The columns of `wells.csv`, as `wells[name][column]`. Each has the shape (steps + 1,), and starts at time 0.

        time                            in s
        pressure                        in Pa: the bottom-hole pressure
        wetting_rate, nonwetting_rate   in m³/s into the rock, so negative for a producer
        control                         0 shut, 1 on rate, 2 on pressure, 3 open but stopped by its pressure
        """
        path = self.folder / layout.WELLS
        if not path.exists():
            return {}
        rows_by_well: dict[str, list[TextRow]] = {}
        for row in read_rows(path):
            name = unescape_formula(row.pop("well"))
            rows_by_well.setdefault(name, []).append(row)
        return {name: _numeric_columns(path, rows) for name, rows in rows_by_well.items()}

    @cached_property
    def verification(self) -> "Results | None":
        """The results of the better run with which `verify` has compared this one, or None if it has not."""
        summary = read_summary(self.folder) or {}
        return Results(self.folder / layout.VERIFICATION) if summary.get("verification") else None

    @cached_property
    def field_files(self) -> Sequence[Path]:
        """The HDF5 file of each output time, in the order of `times`."""
        return layout.numbered_files(self.folder / layout.FIELDS)

    @cached_property
    def times(self) -> Floats:
        """The output times in s, rising, as (outputs,). There is a `frame` for each."""
        return np.array([_read_time(path) for path in self.field_files])

    def frame(self, index: int = -1, names: Iterable[str] | None = None) -> Frame:
        """Read the mesh and its vertex fields at one output time.

        Parameters:
            index   the place of that time in `times`. By default it is the last
            names   the fields to read, such as ["saturation", "pressure"]. By default all are read

        Returns a `Frame`, whose help lists the fields with their shapes and units.
        """
        with open_field_file(self.field_files[index]) as file:
            if names is None:
                names = [name for name in file if is_field(name)]
            fields = {name: file[name][()] for name in names}
            corners = file[CORNERS][()] if CORNERS in file else None
            return Frame(time_of(file), file[POINTS][()], file[CELLS][()], fields, corners)


def _read_time(path: Path) -> float:
    with open_field_file(path) as file:
        return time_of(file)


def _numeric_columns(path: Path, rows: Sequence[TextRow]) -> dict[str, Floats]:
    """The rows of a table as one array for each column. `path` serves only the message of an error."""
    if not rows:
        return {}
    columns = {}
    try:
        for name in rows[0]:
            columns[name] = np.array([float(row[name] or "nan") for row in rows])
    except ValueError as error:
        raise InputError(f"{path}: another program has changed this table ({error}). Restore it") from error
    return columns
