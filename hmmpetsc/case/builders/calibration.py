"""Whether a coarse run is calibrated: what `multiscale.calibrate` asks for, or its default."""

import math

from hmmpetsc.case import memory
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.fine_scale import estimate_active_cells
from hmmpetsc.case.containers import TableValues
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.calibration_grid import calibration_shapes
from hmmpetsc.model.cell_grid import cell_grid
from hmmpetsc.model.fields import Grid
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.settings import AdaptSettings

_KEYS_OF_THE_WINDOWS = ("window", "oversampling", "resolution", "boundary", "sampling", "two_sided")
"""Who sets one of these wants to see what the cell problems give, and calibration would hide that."""
_FEW_CELLS = 300_000
"""By default the rock's cells are not split into more than so many for the sake of a fine mesh."""
_SAMPLES_PER_CELL = 4
"""So many samples take the memory of one cell of the fine scale."""


def decide_calibration(
    table: TableValues, rocks: tuple[Rock, ...], adapt: AdaptSettings, context: BuildContext
) -> bool:
    """Collective. `table` is `[multiscale]`, and the case is sound so far."""
    asked: bool | None = table["calibrate"]
    location = table.location / "calibrate"
    has_own_windows = not table["enabled"] or any(name in table.changed_keys() for name in _KEYS_OF_THE_WINDOWS)
    if asked is False or (asked is None and has_own_windows):
        return False
    if not _has_gridded_permeability(rocks):
        if asked:
            location.warn("this has no effect on the run, since the permeability has no grid")
        return False
    try:
        shortage, is_worthwhile = _assess(rocks, adapt, context)
    except InputError as error:
        if asked:
            raise location.error(f"it needs a model that the fine scale could take. {error}") from error
        return False

    if shortage and asked:
        raise location.error(
            f"the flow on the rock's own cells needs about {shortage}. Use more nodes, or set it false"
        )
    if shortage and is_worthwhile:
        location.warn(
            f"this run is not calibrated, which would need about {shortage}. It may be much less accurate. "
            "Use more nodes, or set this to false"
        )
    return bool(asked) or (is_worthwhile and not shortage)


def _has_gridded_permeability(rocks: tuple[Rock, ...]) -> bool:
    """A grid may also give the outline of a region that has a permeability of its own."""
    return any(
        rock.permeability.is_gridded or any(isinstance(condition, Grid) for condition in rock.selection.conditions)
        for rock in rocks
        if rock.permeability is not None
    )


def _assess(rocks: tuple[Rock, ...], adapt: AdaptSettings, context: BuildContext) -> tuple[str | None, bool]:
    """The text of `memory.shortage`, and whether to calibrate by default. Raises InputError if it cannot be done."""
    box = context.mesh
    if not isinstance(box, Box):
        raise InputError("The mesh is not a box")
    parts = [part for rock in rocks if rock.permeability for part in rock.permeability.parts]
    if any(part.period for part in parts) or any(rock.selection.period for rock in rocks):
        raise InputError("A two-scale formula has no cells of its own")
    own = cell_grid(box, rocks, (1,) * box.dim)
    active_share = estimate_active_cells(box, rocks, own) / own.cell_count
    cells, samples = map(math.prod, calibration_shapes(box, rocks, adapt.levels))
    needed = memory.bytes_for_cells(
        active_share * cells + (samples - cells) / _SAMPLES_PER_CELL, context.comm.size if context.comm else 1
    )

    has_formula = any(isinstance(part, Formula) for part in parts)
    is_upscaled = any(count >= blocks for count, blocks in zip(own.shape[: box.refined_axes], box.shape, strict=False))
    is_worthwhile = is_upscaled and not has_formula and cells <= max(own.cell_count, _FEW_CELLS)
    return memory.shortage(needed, context.comm), is_worthwhile
