"""The effective curves of each block of a coarse grid."""

from contextlib import closing
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.blocks import block_windows, field_for_blocks
from hmmpetsc.cell.meshes import CellMeshes, mesh_batches
from hmmpetsc.cell.two_phase.dips import find_dipping_laminae
from hmmpetsc.cell.two_phase.facies_windows import FaciesWindows
from hmmpetsc.cell.two_phase.levels import Tabulator
from hmmpetsc.cell.two_phase.rock import WindowRock, read_windows, samples_per_side
from hmmpetsc.cell.two_phase.survey import Survey, survey_records
from hmmpetsc.cell.upscale import blocks_of_rank, refuse_large_blocks
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.rows import distinct
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.effective_tables import CurveTables
from hmmpetsc.model.facies import Facies, FaciesRules, PointRock
from hmmpetsc.model.fields import Field
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.runtime import MPI

MOST_BLOCKS = 50_000
"""Every rank holds the curves of all blocks."""
_FACTS = 5
"""The numbers that follow a table in a block's record: its two scales, and the last three arrays of `BlockCurves`."""


class BlockCurves(NamedTuple):
    """The curves, and what was seen of the rock. Each array after the curves is (*blocks)."""

    curves: EffectiveCurves
    mean_curves: Floats
    """As in `UpscaledCurves`. A dead block's scale is 0, so its tensors do not hold its curves."""
    dead_pore_fraction: Floats
    """Of a block's pore volume, the fraction in rock without permeability. The curves are of the rest."""
    has_thin_rock_type: Flags
    """Whether a rock type runs through the block, but fills no voxel of its cell mesh."""
    sample_spacing: Floats
    """The greatest distance between neighbouring points at which the rock was read, in m."""
    has_dips: bool
    """Whether some of the rock has laminae that dip, and no period."""


def upscale_curves(
    regions: Regions, edges: tuple[Floats, ...], settings: MultiscaleSettings, refine: int, comm: MPI.Comm
) -> BlockCurves:
    """Collective. `edges` holds the blocks' borders along each axis, in m. No region may be a group of the mesh.

    The limit is the capillary one, unless the settings ask for the other or a block's rock types have one Pc.
    """
    counts = tuple(len(borders) - 1 for borders in edges)
    centres = lattice_points([middles(borders) for borders in edges])
    # Rock with a period is frozen at a block's centre, and other rock is read all over the block.
    has_period = any(field.period for field in fields_of_rock(regions))
    is_fine = np.array([bool(rock.selection.period) or not has_period for rock in regions.rocks])
    is_fine[0] = False
    rules = FaciesRules(regions, is_fine)
    membership = regions.membership_at(centres).T & ~is_fine
    first, facies_of_block = distinct(membership)
    lower, upper = np.array([borders[[0, -1]] for borders in edges]).T

    def windows_of(facies: Facies) -> FaciesWindows:
        field = field_for_blocks(rules.permeability(facies), settings, lower, upper, counts, rules.fields(facies))
        return FaciesWindows(rules, facies, field)

    all_facies = [rules.facies_of(row) for row in membership[first]]
    all_windows = [windows_of(facies) for facies in all_facies]
    tabulator = Tabulator(settings.boundary, regions.curves, max(each.accuracy for each in all_windows))
    own = blocks_of_rank(comm, prod(counts))
    records = np.empty((len(own), tabulator.record_width(len(edges)) + _FACTS))
    with collective_errors(comm), closing(tabulator):
        for number, windows in enumerate(all_windows):
            rows = np.flatnonzero(facies_of_block[own] == number)
            jobs = block_windows(windows.field, edges, own[rows], refine)
            records[rows] = _records(tabulator, windows, jobs, rules, all_facies[number], settings.limit == "viscous")
    records = gather_rows(comm, records)
    tables = CurveTables.from_records(records[:, :-_FACTS], len(edges))
    *scales, dead_pore_fraction, has_thin_type, spacing = (column.reshape(counts) for column in records[:, -_FACTS:].T)
    numbers = np.arange(len(records)).reshape(counts)
    curves = tables.in_units(numbers, centres.reshape(*counts, -1), *scales)
    mean_curves = tables.mean_relative_permeabilities()[numbers]
    with collective_errors(comm):
        dips = [
            find_dipping_laminae(rules, facies, each.field)
            for facies, each in zip(all_facies, all_windows, strict=True)
        ]
    return BlockCurves(curves, mean_curves, dead_pore_fraction, has_thin_type > 0, spacing, any(dips))


def fields_of_rock(regions: Regions) -> list[Field]:
    """The permeabilities, the porosities, and the conditions of the regions."""
    return [field for rock in regions.rocks for field in rock.fields]


def require_few_blocks(count: int) -> None:
    if count > MOST_BLOCKS:
        raise InputError(f"blocks: {count:,} are more than the limit of {MOST_BLOCKS:,} for curves. Ask for fewer")


def _records(
    tabulator: Tabulator, windows: FaciesWindows, jobs: Ints, rules: FaciesRules, facies: Facies, is_viscous: bool
) -> Floats:
    """Those of the tables, each followed by its window's `_FACTS`. Equal cells are solved once."""
    refuse_large_blocks(windows.field, jobs)
    known: dict[tuple[int, ...], Floats] = {}
    records = np.empty((len(jobs), tabulator.record_width(windows.field.dim) + _FACTS))
    for rows, meshes in mesh_batches(windows.field, jobs):
        rock, scales = windows.read(meshes)
        survey = Survey.from_records(survey_records(rock, scales, meshes.sizes, rules.regions.curves))
        is_capillary = (survey.contrast > 0) & (not is_viscous)
        names = list(map(tuple, survey.cell_hash.tolist()))
        new = np.array([row for row in distinct(survey.cell_hash)[0] if names[row] not in known], np.int64)
        for limit in (False, True):
            if len(chosen := new[is_capillary[new] == limit]):
                tables = tabulator.tabulate(_with_some_rock(rock.take(chosen)), limit, windows.is_two_sided)
                known |= {names[row]: record for row, record in zip(chosen, tables.to_records(), strict=True)}
        dead_pores = _dead_pore_fractions(rock, windows.field, meshes, rules, facies)
        widest_voxel = np.max([widths.max(axis=1) for widths in meshes.widths], axis=0)
        facts = (*scales, dead_pores, _has_thin_rock_type(rock), widest_voxel / samples_per_side(windows.field))
        records[rows] = np.column_stack([[known[name] for name in names], *facts])
    return records


def _dead_pore_fractions(
    rock: WindowRock, field: WindowedField, meshes: CellMeshes, rules: FaciesRules, facies: Facies
) -> Floats:
    """(windows,). `rock` has no pores in its dead samples, so they are read again as if they were live."""
    is_dead = ~rock.is_live
    if not is_dead.any():
        return np.zeros(len(rock))

    def read_as_live(points: Floats, fast: Floats | None) -> PointRock:
        found = rules.at(facies, points, fast)
        return found._replace(permeability=np.broadcast_to(np.eye(rock.dim), found.permeability.shape))

    pores = read_windows(field, meshes, read_as_live, is_diagonal=True)[0].pores
    # This quotient is exactly 1 where all is dead.
    total = pores.sum(axis=1)
    return (pores * is_dead).sum(axis=1) / np.where(total > 0, total, 1.0)


def _has_thin_rock_type(rock: WindowRock) -> Flags:
    """(windows,). A type counts if it touches as many voxels as a layer across the window does."""
    voxels = prod(rock.shape)
    codes = rock.curve_code.reshape(len(rock), voxels, -1)
    is_thin = np.zeros(len(rock), dtype=bool)
    for code in np.unique(codes) if codes.shape[2] > 1 else ():
        is_of_type = codes == code
        runs_through = is_of_type.any(axis=2).sum(axis=1) >= voxels // max(rock.shape)
        is_thin |= runs_through & ~is_of_type.all(axis=2).any(axis=1)
    return is_thin


def _with_some_rock(rock: WindowRock) -> WindowRock:
    """A block that is dead or has no pores needs curves too. It gets those of its rock types, as if it were live."""
    is_dead = np.count_nonzero(rock.is_live, axis=1) == 0
    identity = np.ones((rock.dim, 1)) if rock.permeability.shape[-1] == 1 else np.eye(rock.dim)
    rock = replace(rock, permeability=np.where(is_dead[:, None, None, None], identity, rock.permeability))
    return replace(rock, pores=np.where(rock.pores.any(axis=1, keepdims=True), rock.pores, rock.is_live))
