"""How poorly the cells follow the outlines of the regions. A cell has the rock of its centre throughout."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock_lines import WALL_CONTRAST
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.layered_rock import rock_points
from hmmpetsc.volumes.coarse.rock_map import RockMap

_DIVISIONS = {2: 4, 3: 3}
"""Along each edge of a cell, by dimension."""
_BATCH_POINTS = 200_000


class _Misplaced(NamedTuple):
    """Each is (leaves,)."""

    share: Floats
    has_seal: Flags


def misplaced_rock(mesh: DualMesh, rocks: RockMap) -> tuple[Floats, Flags]:
    """Collective. For each local cell:

    - the share of it that truly lies in other rock. That counts in full if it has other curves, and else by
      ((a − b) / (a + b))² of the two permeabilities.
    - whether a finer mesh would find the outline of a seal in its base cell: of rock with another capillary pressure,
      or of a wall.
    """
    regions = rocks.regions
    if not rocks.follows_outlines or not any(rock.selection.conditions for rock in regions.rocks):
        return np.zeros(len(mesh.cells)), np.zeros(len(mesh.cells), dtype=bool)
    base_cells, family = mesh.families()
    with collective_errors(mesh.comm):
        shares = _misplaced(regions, mesh.local_leaves, _DIVISIONS[mesh.dim]).share
        has_seal = _misplaced(regions, Leaves.unrefined(mesh.base, base_cells), rocks.divisions).has_seal
    return shares, has_seal[family]


def _misplaced(regions: Regions, leaves: Leaves, divisions: int) -> _Misplaced:
    mesh = regions.mesh
    barycentric = sample_points(mesh.dim, divisions)
    centres = rock_points(mesh, leaves)[:, 0] if isinstance(mesh, LayeredBox) else leaves.corners.mean(axis=1)
    result = _Misplaced(np.zeros(len(leaves)), np.zeros(len(leaves), dtype=bool))
    for cells in np.array_split(np.arange(len(leaves)), 1 + len(leaves) * len(barycentric) // _BATCH_POINTS):
        cell_of_point = cells.repeat(len(barycentric))
        points = (barycentric @ leaves.corners[cells]).reshape(-1, mesh.dim)
        # With groups of layers, an outline can get sharper only in plan.
        points[:, mesh.refined_axes :] = centres[cell_of_point, mesh.refined_axes :]
        given = regions.membership_in_cells(leaves.base[cells], centres[cells]).repeat(len(barycentric), axis=1)
        true = regions.membership_in_cells(leaves.base[cell_of_point], points)
        rows = np.flatnonzero((given != true).any(axis=0))
        difference, is_seal = _compare(
            regions, given[:, rows], centres[cell_of_point[rows]], true[:, rows], points[rows]
        )
        np.add.at(result.share, cell_of_point[rows], difference / len(barycentric))
        result.has_seal[cell_of_point[rows[is_seal]]] = True
    return result


def _compare(
    regions: Regions, first: Flags, first_points: Floats, second: Flags, second_points: Floats
) -> tuple[Floats, Flags]:
    """For two memberships at two sets of points: how much their rocks differ, and whether one seals the other."""

    def differs(name: str) -> Flags:
        return regions.choice(first, name) != regions.choice(second, name)

    a = _permeability(regions, first, first_points)
    b = np.where(differs("permeability"), _permeability(regions, second, second_points), a)
    has_other_curves = regions.curve_codes(first) != regions.curve_codes(second)
    is_seal = differs("capillary_pressure") | (np.maximum(a, b) > WALL_CONTRAST * np.minimum(a, b))
    return np.where(has_other_curves, 1.0, ((a - b) / (a + b + TINY)) ** 2), is_seal


def _permeability(regions: Regions, membership: Flags, points: Floats) -> Floats:
    """The trace of K."""
    result = np.empty(len(points))
    choice = regions.choice(membership, "permeability")
    for number, tensor in enumerate(regions.given("permeability")):
        result[choice == number] = np.einsum("nkk->n", tensor.at(points[choice == number]))
    return result


def unseen_shares(mesh: DualMesh, rocks: RockMap, is_parted: Flags) -> dict[int, float]:
    """Collective. For each region with a Pc of its own, by its number from 0: the share of it that no cell stands for.

    It is that of the base mesh. Base cells with a cut edge count as standing for it. `is_parted` is (local cells,).
    """
    regions = rocks.regions
    entries = [
        number
        for number, rock in enumerate(regions.rocks)
        if rock.capillary_pressure and rock.selection.conditions and not rocks.rules.is_fine[number]
    ]
    if not entries or isinstance(mesh.base, LayeredBox):
        return {}
    base_cells, family = mesh.leaves.families()
    is_open = sum_by(family, is_parted[: mesh.own_cell_count]) == 0
    barycentric = sample_points(mesh.dim, _DIVISIONS[mesh.dim])
    counts = np.zeros((2, len(entries)))
    with collective_errors(mesh.comm):
        for rows in np.array_split(np.arange(len(base_cells)), 1 + len(base_cells) * len(barycentric) // _BATCH_POINTS):
            true = rocks.membership_within(Leaves.unrefined(mesh.base, base_cells[rows]), barycentric)[entries]
            within = true.reshape(len(entries), len(rows), len(barycentric)).sum(axis=2)
            is_unseen = ~regions.membership(base_cells[rows])[entries] & is_open[rows]
            counts += [(within * is_unseen).sum(axis=1), within.sum(axis=1)]
    unseen, total = reduced(mesh.comm, counts)
    return {number - 1: share for number, share in zip(entries, (unseen / (total + TINY)).tolist(), strict=True)}
