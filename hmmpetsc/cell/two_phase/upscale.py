"""The effective curves of each block of a coarse grid."""

from contextlib import closing
from dataclasses import replace
from math import prod

import numpy as np

from hmmpetsc.cell.blocks import block_windows, field_for_blocks
from hmmpetsc.cell.meshes import mesh_batches
from hmmpetsc.cell.two_phase.facies_windows import FaciesWindows
from hmmpetsc.cell.two_phase.levels import Tabulator
from hmmpetsc.cell.two_phase.rock import WindowRock
from hmmpetsc.cell.two_phase.survey import Survey, survey_records
from hmmpetsc.cell.upscale import blocks_of_rank, refuse_large_blocks
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.rows import distinct
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.effective_tables import CurveTables
from hmmpetsc.model.facies import FaciesRules
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.runtime import MPI

MOST_BLOCKS = 50_000
"""Every rank holds the curves of all blocks."""


def upscale_curves(
    regions: Regions, edges: tuple[Floats, ...], settings: MultiscaleSettings, refine: int, comm: MPI.Comm
) -> EffectiveCurves:
    """Collective. `edges` holds the blocks' borders along each axis, in m. No region may be a group of the mesh.

    The limit is the capillary one, unless the settings ask for the other or a block's rock types have one Pc.
    """
    counts = tuple(len(borders) - 1 for borders in edges)
    centres = lattice_points([middles(borders) for borders in edges])
    # Rock with a period is frozen at a block's centre, and other rock is read all over the block.
    has_period = any(
        part and part.period for rock in regions.rocks for part in (rock.selection, rock.permeability, rock.porosity)
    )
    is_fine = np.array([bool(rock.selection.period) or not has_period for rock in regions.rocks])
    is_fine[0] = False
    rules = FaciesRules(regions, is_fine)
    membership = regions.membership_at(centres).T & ~is_fine
    first, facies_of_block = distinct(membership)
    lower, upper = np.array([borders[[0, -1]] for borders in edges]).T

    def windows_of(row: Flags) -> FaciesWindows:
        facies = rules.facies_of(row)
        field = field_for_blocks(rules.permeability(facies), settings, lower, upper, counts, rules.fields(facies))
        return FaciesWindows(rules, facies, field)

    all_windows = [windows_of(row) for row in membership[first]]
    tabulator = Tabulator(settings.boundary, regions.curves, max(each.accuracy for each in all_windows))
    own = blocks_of_rank(comm, prod(counts))
    records = np.empty((len(own), tabulator.record_width(len(edges)) + 2))
    with collective_errors(comm), closing(tabulator):
        for number, windows in enumerate(all_windows):
            rows = np.flatnonzero(facies_of_block[own] == number)
            jobs = block_windows(windows.field, edges, own[rows], refine)
            records[rows] = _records(tabulator, windows, jobs, regions, settings.limit == "viscous")
    records = gather_rows(comm, records)
    tables = CurveTables.from_records(records[:, :-2], len(edges))
    scales = (column.reshape(counts) for column in records[:, -2:].T)
    return tables.in_units(np.arange(len(records)).reshape(counts), centres.reshape(*counts, -1), *scales)


def require_few_blocks(count: int) -> None:
    if count > MOST_BLOCKS:
        raise InputError(f"blocks: {count:,} are more than the limit of {MOST_BLOCKS:,} for curves. Ask for fewer")


def _records(tabulator: Tabulator, windows: FaciesWindows, jobs: Ints, regions: Regions, is_viscous: bool) -> Floats:
    """Those of the tables, each followed by its window's two scales. Equal cells are solved once."""
    refuse_large_blocks(windows.field, jobs)
    known: dict[tuple[int, ...], Floats] = {}
    records = np.empty((len(jobs), tabulator.record_width(windows.field.dim) + 2))
    for rows, meshes in mesh_batches(windows.field, jobs):
        rock, scales = windows.read(meshes)
        survey = Survey.from_records(survey_records(rock, scales, meshes.sizes, regions.curves))
        is_capillary = (survey.contrast > 0) & (not is_viscous)
        names = list(map(tuple, survey.cell_hash.tolist()))
        new = np.array([row for row in distinct(survey.cell_hash)[0] if names[row] not in known], np.int64)
        for limit in (False, True):
            if len(chosen := new[is_capillary[new] == limit]):
                tables = tabulator.tabulate(_with_some_rock(rock.take(chosen)), limit, windows.is_two_sided)
                known |= {names[row]: record for row, record in zip(chosen, tables.to_records(), strict=True)}
        records[rows] = np.column_stack([[known[name] for name in names], *scales])
    return records


def _with_some_rock(rock: WindowRock) -> WindowRock:
    """A block that is dead or has no pores needs curves too. It gets those of its rock types, as if it were live."""
    is_dead = np.count_nonzero(rock.is_live, axis=1) == 0
    identity = np.ones((rock.dim, 1)) if rock.permeability.shape[-1] == 1 else np.eye(rock.dim)
    rock = replace(rock, permeability=np.where(is_dead[:, None, None, None], identity, rock.permeability))
    return replace(rock, pores=np.where(rock.pores.any(axis=1, keepdims=True), rock.pores, rock.is_live))
