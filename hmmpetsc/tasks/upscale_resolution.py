"""Whether the cell meshes of `upscale --two-phase` resolve the rock.

A formula or a region can jump within a voxel. The upper bound takes the plain mean of K there, so it passes both phases
through a seal that is thinner than a voxel. The lower bound takes the harmonic mean, and keeps the seal.
"""

import numpy as np

from hmmpetsc.cell.two_phase.upscale import BlockCurves, fields_of_rock
from hmmpetsc.core.arrays import Flags
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.model.fields import Constant, Field, Grid
from hmmpetsc.model.formula import can_jump
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.upscaled import UpscaledModel

_WIDEST_BOUNDS = 1.5
"""The upper bound over the lower. Beyond this their geometric mean may be off by more than 20 %."""
_NOISE = 1e-9
"""An upper bound below this fraction of its trace is what a solve leaves along a closed axis."""
_REMEDY = "Raise --refine (in Python, `refine`) until this note goes, or ask for more blocks"


def jumps_within_voxels(regions: Regions) -> bool:
    """Whether a formula is discontinuous, or selects a region."""
    conditions = [field for rock in regions.rocks for field in rock.selection.conditions]
    return any(map(can_jump, fields_of_rock(regions))) or any(map(_is_formula, conditions))


def needs_both_bounds(regions: Regions) -> bool:
    """Rock with a period keeps the upper bound, as in a run. `notices_on_bounds` tells if that will not do."""
    fields = fields_of_rock(regions)
    if any(field.period for field in fields):
        return False
    # On a grid, the upper bound alone lets a phase pass between voxels that touch only at an edge.
    return jumps_within_voxels(regions) or any(isinstance(field, Grid) for field in fields)


def notices_on_bounds(model: UpscaledModel) -> list[str]:
    """The model must be two-sided."""
    lower, upper = (np.einsum("...kk->...k", bound) / MILLIDARCY for bound in (model.lower, model.upper))
    is_wide = upper > _WIDEST_BOUNDS * lower + _NOISE * upper.sum(axis=-1, keepdims=True)
    if not is_wide.any():
        return []
    ratios = np.divide(lower, upper, out=np.ones(upper.shape), where=is_wide)
    worst = np.unravel_index(ratios.argmin(), ratios.shape)
    return [
        f"the cell mesh does not resolve the rock in {_count(is_wide.any(axis=-1))} blocks, so their tensors and "
        f"curves may be far off. In block {' '.join(map(str, worst[:-1]))}, K{'xyz'[worst[-1]] * 2} lies anywhere "
        f"from {lower[worst]:.4g} to {upper[worst]:.4g} mD. {_REMEDY}"
    ]


def notices_on_sampling(regions: Regions, blocks: BlockCurves) -> list[str]:
    """On what the bounds cannot show."""
    notices = []
    if blocks.has_thin_rock_type.any():
        notices.append(
            f"the cell mesh does not resolve a rock type in {_count(blocks.has_thin_rock_type)} blocks: it is thinner "
            f"than a voxel, so their curves may be far off. {_REMEDY}"
        )
    fields = fields_of_rock(regions)
    plain_regions = [rock for rock in regions.rocks if rock.selection.conditions and not rock.selection.period]
    if any(field.period for field in fields):
        if plain_regions:
            notices.append(
                "this rock has a period, so a block takes a rock.region without one only if that holds its centre, "
                "and then throughout. A seal between the centres is lost. Ask for blocks as thin as the regions"
            )
        return notices
    if any(map(_is_formula, fields)):
        notices.append(
            f"the rock's formulas are read at points up to {blocks.sample_spacing.max():.2g} m apart, and a thinner "
            "layer may go unseen. --refine (in Python, `refine`) brings them closer"
        )
    outlines = [
        field for rock in plain_regions if rock.permeability or rock.porosity for field in rock.selection.conditions
    ]
    if any(isinstance(field, Grid) for field in fields) and any(map(_is_formula, outlines)):
        notices.append(
            "the blocks' permeability and porosity take a rock.region at the centres of the grid's voxels, however "
            "they are refined. A layer that is thinner than a voxel is lost or thickened. Give it voxels of its own"
        )
    return notices


def _is_formula(field: Field) -> bool:
    return not isinstance(field, Constant | Grid)


def _count(is_counted: Flags) -> str:
    return f"{np.count_nonzero(is_counted):,} of {is_counted.size:,}"
