"""Building the mesh that has the generations which are asked for on the present one.

A refiner only refines, and a mesh must also get coarser behind a front. So every new mesh starts from the base mesh.
"""

import functools
from contextlib import closing

import numpy as np

from hmmpetsc.adapt.bisection import bisect
from hmmpetsc.adapt.plex_refiner import refine_plex
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.distributed import DistributedMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.model.settings import Refiner
from hmmpetsc.parallel.runtime import MPI

_ROUNDING = 1e-7
"""Keeps an interpolated target of exactly a half from being rounded up by its last digits."""
_NUDGE = 1e-3


def refine_towards(present: DistributedMesh, targets: Floats, refiner: Refiner, step: int = 1) -> Leaves:
    """Collective. `targets` is (own cells, d + 1): a generation at each corner. Every family stays on its rank.

    The targets are rounded to multiples of `step`. A mesh that follows the layers is refined in plan,
    by bisection, to the targets of its lowest plane.
    """
    base = present.base
    if not isinstance(base, LayeredBox):
        return _refined(present.comm, base, present.leaves, targets, step, None if refiner == "bisection" else present)
    plan, rows = base.to_plan(present.leaves)
    return base.from_plan(_refined(present.comm, base.plan, plan, targets[rows, :-1], step, None))


def _refined(
    comm: MPI.Comm, base: BaseMesh, old: Leaves, targets: Floats, step: int, plex: DistributedMesh | None
) -> Leaves:
    """By PETSc if `plex` holds the old leaves, and else by bisection."""
    leaves = Leaves.unrefined(base, old.families()[0])
    is_base_mesh = comm.allreduce(len(leaves) == len(old), MPI.LAND)
    highest = comm.allreduce(int(rounded(targets, step).max(initial=0)), MPI.MAX)
    for round_number in range(highest):
        wanted = _wanted_generations(leaves, leaves.generations(base), old, targets, step)
        if not comm.allreduce(bool((wanted > 0).any())):
            break
        if plex is None:
            leaves = bisect(comm, leaves, wanted, base.spacing)
        elif round_number == 0 and is_base_mesh:
            leaves = refine_plex(plex, wanted)
        else:
            with closing(DistributedMesh(comm, base, leaves)) as mesh:
                leaves = refine_plex(mesh, wanted)
    return leaves


def _wanted_generations(leaves: Leaves, generations: Ints, old: Leaves, targets: Floats, step: int) -> Ints:
    """How many generations each leaf should gain in this round: at most those that complete its level.

    A leaf takes the target at its own centre, or that of any old leaf whose centre it holds, whichever is the highest.
    """
    dim = leaves.corners.shape[2]
    _, family = leaves.families()
    _, old_family = old.families()
    highest = np.zeros(len(old), np.int64)
    np.maximum.at(highest, old_family, rounded(functools.reduce(np.maximum, targets.T), step))
    young = np.flatnonzero(generations < highest[family])
    corners = leaves.corners[young]

    # Only the old leaves of the same families can lie there.
    is_near = np.isin(old_family, family[young], kind="table")
    old_corners = old.corners[is_near]
    targets = targets[is_near]
    old_holder, barycentric = locate(old_corners, corners.mean(axis=1))
    target = rounded((barycentric * targets[old_holder]).sum(axis=1) - _ROUNDING, step)

    old_targets = rounded(targets.mean(axis=1), step)
    wants_refining = old_targets > 0
    holder, _ = locate(corners, _off_centres(old_corners[wants_refining]))
    is_held = holder >= 0
    np.maximum.at(target, holder[is_held], old_targets[wants_refining][is_held])

    wanted = np.zeros(len(leaves), np.int64)
    wanted[young] = np.minimum(target - generations[young], dim - generations[young] % dim)
    return wanted


def rounded(generations: Floats, step: int) -> Ints:
    """To the nearest multiple of the step, with a half going down."""
    return step * np.ceil(generations / step - 0.5).astype(np.int64)


def _off_centres(corners: Floats) -> Floats:
    """Points close to the centroids. A centroid lies on the planes that halve its cell, and these do not."""
    weights = np.sqrt(np.arange(2, corners.shape[1] + 2))
    return corners.mean(axis=1) + _NUDGE * (weights - weights.mean()) @ (corners - corners[:, :1])
