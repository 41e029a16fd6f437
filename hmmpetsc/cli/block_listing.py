"""The blocks of an upscaled model as `hmmpetsc upscale` prints them: as a table for people, or as JSON."""

import json
import math
from collections.abc import Iterable, Iterator
from itertools import combinations, islice

import numpy as np

from hmmpetsc.cli.printing import grid_shape_text
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import BAR, MILLIDARCY
from hmmpetsc.model.effective_curves import UpscaledCurves
from hmmpetsc.model.upscaled import UpscaledModel

_MAX_TABLE_ROWS = 40
_COLUMN_WIDTH = 12
_LEVELS_SHOWN = 11


def json_lines(model: UpscaledModel, curves: UpscaledCurves | None = None) -> Iterator[str]:
    """One JSON object, with a line for each block. A large model is never held as text."""
    block_counts = _block_counts(model)
    last_index = tuple(count - 1 for count in block_counts)
    permeability = model.permeability / MILLIDARCY
    lower = model.lower / MILLIDARCY
    upper = model.upper / MILLIDARCY
    yield '{"unit": "mD", "blocks": ['
    for index in np.ndindex(block_counts):
        block = {
            "index": index,
            "permeability": permeability[index].tolist(),
            "porosity": None if model.porosity is None else float(model.porosity[index]),
            "lower": lower[index].tolist(),
            "upper": upper[index].tolist(),
        }
        if curves is not None:
            levels = (*index, slice(curves.levels[index]))
            block["curves"] = {
                "saturation": curves.saturation[levels].tolist(),
                "capillary_pressure": curves.capillary_pressure[levels].tolist(),
                "wetting": (curves.wetting[levels] / MILLIDARCY).tolist(),
                "nonwetting": (curves.nonwetting[levels] / MILLIDARCY).tolist(),
            }
        separator = "" if index == last_index else ","
        yield json.dumps(block) + separator
    yield "]}"


def table_lines(model: UpscaledModel, boundary: str, two_sided: bool) -> Iterator[str]:
    """A row for each of the first blocks, and then what kind of value the tensors are."""
    block_counts = _block_counts(model)
    entries = _distinct_entries(dim=len(block_counts))
    uncertainty = _relative_half_gap(model)

    yield f"{grid_shape_text(block_counts)} blocks, {boundary} conditions, permeability in mD"
    yield ""
    headings = [f"K{'xyz'[row]}{'xyz'[column]}" for row, column in entries]
    headings.append("porosity")
    if two_sided:
        headings.append("bounds")
    yield _table_row("block", headings)

    for index in islice(np.ndindex(block_counts), _MAX_TABLE_ROWS):
        tensor = model.permeability[index] / MILLIDARCY
        cells = [f"{tensor[entry]:.5g}" for entry in entries]
        cells.append("-" if model.porosity is None else f"{model.porosity[index]:.4f}")
        if two_sided:
            cells.append(f"±{100 * uncertainty[index]:.1f} %")
        yield _table_row(" ".join(map(str, index)), cells)
    blocks_left_out = math.prod(block_counts) - _MAX_TABLE_ROWS
    if blocks_left_out > 0:
        yield f"... and {blocks_left_out:,} more: --json prints them all, and --output writes them."

    yield ""
    if two_sided:
        yield f"Each is the geometric mean of two bounds, up to ±{100 * uncertainty.max():.1f} % from their middle."
        yield "--refine narrows the bounds."
    else:
        yield "These are upper bounds, which on rough rock lie well above the true values. --two-sided comes closer."


def curve_lines(curves: UpscaledCurves) -> Iterator[str]:
    """Some levels of the first live block."""
    dim = curves.centres.shape[-1]
    first = np.unravel_index(curves.blocks_to_show()[0], curves.levels.shape)
    count = curves.levels[first]
    yield ""
    yield f"The curves of block {' '.join(map(str, first))}, at some of its {count} levels. --output writes them all."
    yield ""
    yield _table_row("Sw", ["Pc, bar", *(f"{name} {axis}" for name in ("krw", "krn") for axis in "xyz"[:dim])])
    by_phase = [tensors[first] for tensors in curves.relative_permeabilities()]
    saturation = curves.saturation[first][:count]
    for level in np.unique(
        np.searchsorted(saturation, np.linspace(saturation[0], saturation[-1], _LEVELS_SHOWN)).clip(0, count - 1)
    ):
        values = [
            curves.capillary_pressure[first][level] / BAR,
            *(kr for each in by_phase for kr in each[level].diagonal()),
        ]
        yield _table_row(f"{saturation[level]:.4f}", [f"{value:.4g}" for value in values])


def _block_counts(model: UpscaledModel) -> tuple[int, ...]:
    return tuple(len(edges) - 1 for edges in model.edges)


def _distinct_entries(dim: int) -> list[tuple[int, int]]:
    """The row and the column of each entry of a symmetric tensor: the diagonal first, then those above it."""
    diagonal = [(axis, axis) for axis in range(dim)]
    return diagonal + list(combinations(range(dim), 2))


def _relative_half_gap(model: UpscaledModel) -> Floats:
    """(*blocks): the largest (upper − lower) / (upper + lower) among the diagonal entries of each block's bounds."""
    lower = np.diagonal(model.lower, axis1=-2, axis2=-1)
    upper = np.diagonal(model.upper, axis1=-2, axis2=-1)
    half_gaps = np.divide(upper - lower, upper + lower, out=np.zeros(upper.shape), where=upper > 0)
    # Bounds that are equal may cross by rounding.
    return half_gaps.max(axis=-1).clip(min=0)


def _table_row(label: str, cells: Iterable[str]) -> str:
    return label.ljust(_COLUMN_WIDTH) + "".join(cell.rjust(_COLUMN_WIDTH) for cell in cells)
