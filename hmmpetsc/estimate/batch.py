"""The scratch space in which the pieces of a few vertices at a time are worked on.

The pieces of a batch are copied side by side, so that each quantity is a row with one column per piece. The rows are
fields of NumPy records, whose shapes are part of their type. So the compiler knows where each row lies and that none
overlap, and it can work on several pieces at once with SIMD instructions.

A vector takes d rows. A symmetric tensor takes 3 in 2D and 6 in 3D. `reference` describes a piece's edges and faces.
To add a field, name it both in its class and in `empty_batch`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import XX, XY, XZ, YY, YZ, ZZ, Symmetric, Vector
from hmmpetsc.core.tensors.vectors import Basis

EQUATIONS = 2
"""TOTAL and WETTING, as in `flow.columns`."""
_CACHE_LINE = 8
"""In floats."""
_LEAST_WIDTH = 9 * _CACHE_LINE


class PieceGeometry(Protocol):
    """What both equations share. The last axis of each array runs over the pieces of the batch."""

    volume: Floats
    """(width,), in m³."""
    edges: Floats
    """(d, d, width), in m: the vectors t_k, indexed by k and then by axis."""
    edge_contrasts: Floats
    """(d, width): (k_other − k_own) / (k_other + k_own), where k is K_eff along the edge at either end."""
    permeability: Floats
    """The tensor K_eff, in m²."""
    resistance: Floats
    """The tensor of `EstimatorCells.resistances`, in 1/m²."""
    permeability_error: Floats
    """The tensor K_exact − K_eff, in m². It is set only if the case gives the exact one."""


class PieceFlow(Protocol):
    """What each equation has for itself. Fluxes through faces are in m³/s, and positive out of the piece."""

    new_drops: Floats
    """(d, width), in 1/s: V · t_k at the step's end."""
    old_drops: Floats
    """(d, width): the same at its start."""
    darcy_on_dual_faces: Floats
    """(d, width): the flux of −K_eff Ṽ."""
    darcy_on_cell_faces: Floats
    """(d, width)."""
    correction_on_dual_faces: Floats
    """(d, width): the flux of δ = u + K_eff Ṽ. Until `start_equilibration` has run, it holds that of u."""
    correction_on_cell_faces: Floats
    """(d, width)."""
    imbalance: Floats
    """(width,), in m³/s: the net outflow that δ still lacks. The solve on a patch puts its potential here."""
    series_flux: Floats
    """The vector K_eff (Ṽ − V), in m/s."""
    flux_change: Floats
    """The vector K_eff (V_old − V), in m/s."""
    integrals: Floats
    """(integrals, width): over each piece. The module `integrals` names the rows."""


class PieceBatch(NamedTuple):
    geometry: PieceGeometry
    flows: Sequence[PieceFlow]
    """One for each equation."""


def empty_batch(dim: int, largest_patch: int, integral_count: int) -> PieceBatch:
    """A batch of zeros that can hold the pieces of any one vertex, of which there are at most `largest_patch`."""
    width = _row_width(largest_patch)
    scalar = (width,)
    vector = (dim, width)
    tensor = (dim * (dim + 1) // 2, width)
    geometry = _zero_records(
        1,
        volume=scalar,
        edges=(dim, dim, width),
        edge_contrasts=vector,
        permeability=tensor,
        resistance=tensor,
        permeability_error=tensor,
    )
    flows = _zero_records(
        EQUATIONS,
        new_drops=vector,
        old_drops=vector,
        darcy_on_dual_faces=vector,
        darcy_on_cell_faces=vector,
        correction_on_dual_faces=vector,
        correction_on_cell_faces=vector,
        imbalance=scalar,
        series_flux=vector,
        flux_change=vector,
        integrals=(integral_count, width),
    )
    return PieceBatch(geometry[0], cast(Sequence[PieceFlow], flows))


def _row_width(largest_patch: int) -> int:
    """An odd number of cache lines, at which rows do not evict each other. Each width needs its own compilation."""
    if largest_patch <= _LEAST_WIDTH:
        return _LEAST_WIDTH
    power_of_two = 1 << largest_patch.bit_length()
    return power_of_two + _CACHE_LINE


def _zero_records(count: int, **shapes: tuple[int, ...]) -> NDArray[np.record]:
    fields = [(name, np.float64, shape) for name, shape in shapes.items()]
    return np.zeros(count, np.dtype((np.record, fields)))


@fastmath
def load_vector(rows: Floats, piece: int, dim: int) -> Vector:
    """One piece's column of d rows."""
    z = rows[2, piece] if dim == 3 else 0.0
    return rows[0, piece], rows[1, piece], z


@fastmath
def store_vector(rows: Floats, piece: int, dim: int, vector: Vector) -> None:
    rows[0, piece] = vector[0]
    rows[1, piece] = vector[1]
    if dim == 3:
        rows[2, piece] = vector[2]


@fastmath
def load_edges(geometry: PieceGeometry, piece: int, dim: int) -> Basis:
    """The edges t_k of one piece. In 2D the third is zero."""
    third = load_vector(geometry.edges[2], piece, dim) if dim == 3 else (0.0, 0.0, 0.0)
    return load_vector(geometry.edges[0], piece, dim), load_vector(geometry.edges[1], piece, dim), third


@fastmath
def load_tensor(rows: Floats, piece: int, dim: int) -> Symmetric:
    """One piece's tensor. In 2D the rows are xx, yy and xy, and the other components are zero."""
    if dim == 2:
        return rows[0, piece], rows[1, piece], 0.0, rows[2, piece], 0.0, 0.0
    return rows[XX, piece], rows[YY, piece], rows[ZZ, piece], rows[XY, piece], rows[XZ, piece], rows[YZ, piece]


@fastmath
def store_tensor(rows: Floats, piece: int, dim: int, tensor: Symmetric) -> None:
    if dim == 2:
        rows[0, piece] = tensor[XX]
        rows[1, piece] = tensor[YY]
        rows[2, piece] = tensor[XY]
    else:
        rows[XX, piece] = tensor[XX]
        rows[YY, piece] = tensor[YY]
        rows[ZZ, piece] = tensor[ZZ]
        rows[XY, piece] = tensor[XY]
        rows[XZ, piece] = tensor[XZ]
        rows[YZ, piece] = tensor[YZ]
