"""Refining the base mesh afresh towards the generations that are wished for on the present mesh."""

from collections.abc import Callable

import numpy as np

from hmmpetsc.adapt.bisection import bisect
from hmmpetsc.adapt.plex_refiner import adapt_label
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.parallel.runtime import MPI

Refiner = Callable[[MPI.Comm, Leaves, Ints, Floats], Leaves]
"""Given the generations that each leaf still wants and the units of length, one conforming step towards them."""
REFINERS: dict[str, Refiner] = {"petsc": adapt_label, "bisection": bisect}


def refine_towards(comm: MPI.Comm, base: BaseMesh, old: Leaves, wishes: Floats, refiner: Refiner) -> Leaves:
    """`wishes` holds a generation at each corner of the old leaves. Every family stays on its rank."""
    leaves = Leaves.unrefined(base, old.families()[0])
    peaks = np.ceil(wishes.mean(axis=1) - 0.5).astype(np.int64)
    centres = old.corners[peaks > 0].mean(axis=1) + _nudge(old.corners[peaks > 0])
    peaks = peaks[peaks > 0]
    top = comm.allreduce(int(np.ceil(wishes.max(initial=0) - 0.5)), MPI.MAX)
    for _ in range(top):
        generation = leaves.generations(base)
        # A new leaf asks the old mesh at its centre, and hears every old leaf whose centre it holds.
        young = np.flatnonzero(generation < top)
        corners = leaves.corners[young]
        cell, weights = locate(old.corners, corners.mean(axis=1))
        target = np.ceil((weights * wishes[cell]).sum(axis=1) - 0.5 - 1e-7).astype(np.int64)
        holder = locate(corners, centres)[0]
        np.maximum.at(target, holder[holder >= 0], peaks[holder >= 0])
        wanted = np.zeros(len(leaves), np.int64)
        wanted[young] = np.minimum(target - generation[young], base.dim - generation[young] % base.dim)
        if not comm.allreduce(bool((wanted > 0).any())):
            break
        leaves = refiner(comm, leaves, wanted, base.spacing)
    return leaves


def _nudge(corners: Floats) -> Floats:
    """A centroid lies on the planes that halve its cell; this moves it off them."""
    weights = np.sqrt(np.arange(2, corners.shape[1] + 2))
    return 1e-3 * (weights - weights.mean()) @ (corners - corners[:, :1])
