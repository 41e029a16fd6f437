"""The small linear system of each patch: the potential y of its pieces that drives a given outflow r from each.

    Σ_q T_pq (y_p − y_q) = r_p,        over the links of piece p. Beyond a PRESSURE_LINK, y is 0.

The matrix is a graph Laplacian that depends on the mesh and the rock alone, so it is factorised once as L D Lᵀ. Without
a PRESSURE_LINK it is singular, and the last piece then gets the potential 0.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import fastmath, inline, kernel
from hmmpetsc.core.tensors.vectors import unsigned
from hmmpetsc.estimate.patches import INNER_LINK, PRESSURE_LINK, Patches, PatchLinks


class PatchFactors(NamedTuple):
    start: Ints
    """(owned + 1,): where the entries of each vertex start."""
    entries: Floats
    """An upper triangle for each patch, row by row. Row p holds 1 / D_p, and then −L_qp for each later piece q."""


def factorise(patches: Patches) -> PatchFactors:
    """The factors of every patch."""
    sizes = np.diff(patches.start)
    start = np.zeros_like(patches.start)
    start[1:] = (sizes * (sizes + 1) // 2).cumsum()
    factors = PatchFactors(start, np.empty(start[-1]))
    _fill_factors(patches.links, sizes.astype(np.int64), int(sizes.max(initial=0)), factors)
    return factors


@fastmath
def solve_in_place(factors: PatchFactors, vertex: int, size: int, first: Floats, second: Floats) -> None:
    """Solve the system of one patch for two right-hand sides at once.

    size            the number of the patch's pieces; unsigned
    first, second   each holds an r in its first `size` entries, which are overwritten by y
    """
    one = unsigned(1)
    entries = factors.entries
    row_start = factors.start[vertex]
    for p in range(size):
        first_value = first[p]
        second_value = second[p]
        for q in range(p + one, size):
            multiplier = entries[row_start + q - p]
            first[q] += multiplier * first_value
            second[q] += multiplier * second_value
        row_start += size - p

    for rows_done in range(size):
        p = size - one - rows_done
        row_start -= size - p
        first_value = first[p] * entries[row_start]
        second_value = second[p] * entries[row_start]
        for q in range(p + one, size):
            multiplier = entries[row_start + q - p]
            first_value += multiplier * first[q]
            second_value += multiplier * second[q]
        first[p] = first_value
        second[p] = second_value


@kernel
def _fill_factors(links: PatchLinks, sizes: Ints, largest_size: int, factors: PatchFactors) -> None:
    couplings = np.empty((largest_size, largest_size + 1))
    for vertex in range(len(sizes)):
        _assemble(links, vertex, sizes[vertex], couplings)
        _eliminate(couplings, sizes[vertex], factors.entries[factors.start[vertex] :])


@inline
def _assemble(links: PatchLinks, vertex: int, size: int, couplings: Floats) -> None:
    """Put T_pq into `couplings[p, q]` for p < q. Column `size` stands for what lies beyond the PRESSURE_LINKs."""
    for p in range(size):
        for q in range(size + 1):
            couplings[p, q] = 0.0
    for link in range(links.start[vertex], links.start[vertex + 1]):
        piece = links.piece[link]
        if links.kind[link] == INNER_LINK:
            other = links.other_piece[link]
            couplings[min(piece, other), max(piece, other)] += links.transmissibility[link]
        elif links.kind[link] == PRESSURE_LINK:
            couplings[piece, size] += links.transmissibility[link]


@inline
def _eliminate(couplings: Floats, size: int, entries: Floats) -> None:
    """Gaussian elimination, which uses up `couplings` and writes the rows of the factor to the start of `entries`.

    A pivot is the sum of the couplings that are left in its row, and is never found by subtraction. So contrast costs
    no accuracy, and a singular pivot is exactly zero.
    """
    row_start = 0
    for p in range(size):
        pivot = 0.0
        for q in range(p + 1, size + 1):
            pivot += couplings[p, q]
        inverse_pivot = 1 / pivot if pivot > 0 else 0.0
        entries[row_start] = inverse_pivot
        for q in range(p + 1, size):
            multiplier = couplings[p, q] * inverse_pivot
            entries[row_start + q - p] = multiplier
            if multiplier > 0:
                for later in range(q + 1, size + 1):
                    couplings[q, later] += multiplier * couplings[p, later]
        row_start += size - p
