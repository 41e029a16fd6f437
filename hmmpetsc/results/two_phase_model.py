"""Writing an upscaled model with its effective curves. The suffix of the file chooses what is written.

    .csv            the curves
    .h5, .hdf5      the model as `results.model` writes it, and the arrays of `UpscaledCurves` in the group `curves`
    .inc            the saturation tables, and each block's numbers in NAME.regions.inc
    .grdecl         the model, the tables in NAME.props.inc, and the numbers in NAME.regions.inc

A picture of the curves always goes to NAME.svg.
"""

from collections.abc import Iterable
from pathlib import Path

import h5py

from hmmpetsc.core.files import replace_text, replacing
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import PhasePair, UpscaledCurves
from hmmpetsc.model.upscaled import UpscaledModel
from hmmpetsc.results.curve_files import curve_columns, eclipse_tables, props_lines, write_csv
from hmmpetsc.results.curve_plot import curves_as_svg
from hmmpetsc.results.grdecl import regions_lines
from hmmpetsc.results.model import write_hdf5, write_model

_FURTHER_SUFFIXES = {
    ".csv": (),
    ".h5": (),
    ".hdf5": (),
    ".inc": (".regions.inc",),
    ".grdecl": (".props.inc", ".regions.inc"),
}
_LEAST_LOST_ENTRY = 0.01


def two_phase_paths(path: Path) -> list[Path]:
    """All the files that go with this one, itself first. Raises InputError for a suffix that names no format."""
    if path.suffix.lower() not in _FURTHER_SUFFIXES:
        raise InputError(f"{path}: the name does not say which format to write. End it in .csv, .h5, .inc or .grdecl")
    return [path, *(path.with_suffix(suffix) for suffix in (*_FURTHER_SUFFIXES[path.suffix.lower()], ".svg"))]


def holds_eclipse_tables(path: Path) -> bool:
    return path.suffix.lower() in (".inc", ".grdecl")


def write_two_phase_model(
    path: Path, model: UpscaledModel, curves: UpscaledCurves, thickness: float, phases: PhasePair
) -> list[str]:
    """Call it on one rank. Returns a sentence for each thing that the files lack."""
    *paths, picture = two_phase_paths(path)
    suffix = path.suffix.lower()
    losses = write_model(path, model, thickness) if suffix == ".grdecl" else []
    if suffix == ".csv":
        with replacing(path) as temporary:
            write_csv(temporary, curve_columns(curves))
    elif suffix in (".h5", ".hdf5"):
        with replacing(path) as temporary:
            write_hdf5(temporary, model)
            _add_curves(temporary, curves)
    else:
        tables, numbers, changes = eclipse_tables(curves)
        _write_lines(paths[-2], props_lines(tables, phases))
        _write_lines(paths[-1], regions_lines(model, numbers))
        losses += [f"{paths[-2]}: {change}" for change in changes]
        losses += _lost_entries(paths[-2], curves)
    replace_text(picture, curves_as_svg(curves))
    return losses


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    replace_text(path, "".join(f"{line}\n" for line in lines))


def _add_curves(path: Path, curves: UpscaledCurves) -> None:
    """Permeabilities are in mD, as in the rest of the file."""
    with h5py.File(path, "a") as file:
        group = file.create_group("curves")
        for name, values in vars(curves).items():
            group[name] = values / MILLIDARCY if name in ("permeability", "wetting", "nonwetting") else values


def _lost_entries(path: Path, curves: UpscaledCurves) -> list[str]:
    columns = curve_columns(curves)
    largest = max(abs(values).max() for name, values in columns.items() if name.startswith("kr") and len(name) > 5)
    if largest < _LEAST_LOST_ENTRY:
        return []
    return [
        f"{path}: Eclipse's tables hold only the curves along the axes, and an entry between two axes reaches "
        f"{largest:.2g}. A fluid will not drift along dipping laminae there. A .csv or .h5 file keeps those entries"
    ]
