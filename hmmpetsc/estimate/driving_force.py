"""The driving force V of each equation, in 1 / (m s). Darcy's law makes −K_eff V of it, which is a flux in m/s.

    TOTAL      V = λ_w ∇ψ_w + λ_n ∇ψ_n       −K_eff V is the flux of both phases together
    WETTING    V = λ_w ∇ψ_w + ∇Υ             −K_eff V is the flux of the wetting phase

Here λ_α is a phase's mobility, and ψ_α = P − ρ_α g · x its potential. The global pressure P and the Kirchhoff transform
Υ, which carries the capillary flux, are defined in `model.curve_tables`. All are interpolated linearly between a cell's
corners, and V is taken as constant on each piece, with the mobilities at the piece's centroid.

Where the curves differ from vertex to vertex, P and Υ mean nothing. Each ψ_α is then made of the phase's own pressure.
`directional` adds to V what a scalar mobility misses of a phase's tensor.

V is known by its drops V · t_k along the piece's edges. Where K_eff differs between the two ends of an edge, the two
halves of that edge conduct in series, so most of the drop falls in the tighter one. Ṽ is V with each drop so divided:

    Ṽ · t = 2 k_other / (k_own + k_other) V · t,        where k is K_eff along the edge.

Unlike K_eff V, K_eff Ṽ then carries one flux along the whole edge, as the scheme does.
"""

from typing import NamedTuple

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath, inline
from hmmpetsc.core.tensors.packed import Symmetric, Vector, dot
from hmmpetsc.core.tensors.vectors import Basis, combination, cross, entrywise_product, minus, plus, scaled
from hmmpetsc.estimate.batch import PieceFlow, PieceGeometry, load_edges, load_tensor, load_vector
from hmmpetsc.flow.columns import PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.fluxes import FluxLaw
from hmmpetsc.flow.tables import VolumeCurves, find_row, saturation_at, value
from hmmpetsc.model import curve_tables

# The nodal values, from which V is interpolated: (local sub-volumes, 6).
NODAL_MOBILITY_W = 0
"""In 1 / (Pa s)."""
NODAL_MOBILITY_N = 1
NODAL_POTENTIAL_W = 2
"""ψ_w, in Pa."""
NODAL_POTENTIAL_N = 3
NODAL_KIRCHHOFF = 4
"""Υ, in 1/s."""
NODAL_SATURATION = 5
NODAL_COLUMNS = 6


class PhaseMobilities(NamedTuple):
    wetting: float
    nonwetting: float


class PieceForces(NamedTuple):
    """The driving force of one equation on one piece, with what it takes to make fluxes of it."""

    volume: float
    permeability: Symmetric
    hat_gradients: Basis
    """∇φ_k, where φ_k is the cell's hat function of the other corner k."""
    new: Vector
    """V at the step's end."""
    change: Vector
    """V_old − V."""
    series_part: Vector
    """Ṽ − V."""
    new_in_series: Vector
    """Ṽ."""
    change_in_series: Vector
    """Ṽ_old − Ṽ."""


@inline
def fill_nodal_values(
    law: FluxLaw, curves: VolumeCurves, by_phase: bool, g_x: Floats, unknowns: Floats, nodal: Floats
) -> None:
    """Look up the nodal values of one state.

    by_phase                            whether to take each phase's own pressure, and no Υ
    g_x        (local volumes,)         g · x, in m²/s²
    unknowns   (local volumes, 2)       [PRESSURE, SATURATION_UNKNOWN]
    nodal      (local sub-volumes, 6)   overwritten
    """
    tables = curves.tables
    for volume in range(len(unknowns)):
        u = unknowns[volume, SATURATION_UNKNOWN]
        for subvolume in range(curves.start[volume], curves.start[volume + 1]):
            row = find_row(tables, curves.table[subvolume], u)
            global_pressure = unknowns[volume, PRESSURE]
            if not law.is_kirchhoff:
                global_pressure += value(tables, row, curve_tables.GLOBAL_SHIFT, u)
            nodal[subvolume, NODAL_MOBILITY_W] = value(tables, row, curve_tables.MOBILITY_W, u)
            nodal[subvolume, NODAL_MOBILITY_N] = value(tables, row, curve_tables.MOBILITY_N, u)
            nodal[subvolume, NODAL_POTENTIAL_W] = global_pressure - law.density_w * g_x[volume]
            nodal[subvolume, NODAL_POTENTIAL_N] = global_pressure - law.density_n * g_x[volume]
            nodal[subvolume, NODAL_KIRCHHOFF] = value(tables, row, curve_tables.KIRCHHOFF, u)
            nodal[subvolume, NODAL_SATURATION] = saturation_at(tables, row, u)
            if by_phase:
                pressure = curves.pressure_factor[subvolume] * value(tables, row, curve_tables.CAPILLARY_PRESSURE, u)
                nodal[subvolume, NODAL_POTENTIAL_W] = unknowns[volume, PRESSURE] - law.density_w * g_x[volume]
                nodal[subvolume, NODAL_POTENTIAL_N] = (
                    unknowns[volume, PRESSURE] + pressure - law.density_n * g_x[volume]
                )
                nodal[subvolume, NODAL_KIRCHHOFF] = 0.0


@fastmath
def edge_drops(nodal: Floats, start: int, end: int, mobilities: PhaseMobilities) -> tuple[float, float]:
    """V · t for TOTAL and for WETTING, in 1/s, where the edge t runs from the sub-volume `start` to `end`."""
    wetting = mobilities.wetting * (nodal[end, NODAL_POTENTIAL_W] - nodal[start, NODAL_POTENTIAL_W])
    nonwetting = mobilities.nonwetting * (nodal[end, NODAL_POTENTIAL_N] - nodal[start, NODAL_POTENTIAL_N])
    capillary = nodal[end, NODAL_KIRCHHOFF] - nodal[start, NODAL_KIRCHHOFF]
    return wetting + nonwetting, wetting + capillary


@fastmath
def piece_forces(geometry: PieceGeometry, flow: PieceFlow, piece: int, dim: int) -> PieceForces:
    """The vectors that have the drops of one piece of a batch: V = Σ_k (V · t_k) ∇φ_k."""
    gradients = _hat_gradients(load_edges(geometry, piece, dim), dim)
    contrasts = load_vector(geometry.edge_contrasts, piece, dim)
    new_drops = load_vector(flow.new_drops, piece, dim)
    drop_changes = minus(load_vector(flow.old_drops, piece, dim), new_drops)

    new = combination(new_drops, gradients)
    change = combination(drop_changes, gradients)
    # 2 k_other / (k_own + k_other) is 1 plus the edge's contrast.
    series_part = combination(entrywise_product(contrasts, new_drops), gradients)
    series_part_of_change = combination(entrywise_product(contrasts, drop_changes), gradients)
    return PieceForces(
        volume=geometry.volume[piece],
        permeability=load_tensor(geometry.permeability, piece, dim),
        hat_gradients=gradients,
        new=new,
        change=change,
        series_part=series_part,
        new_in_series=plus(new, series_part),
        change_in_series=plus(change, series_part_of_change),
    )


@fastmath
def _hat_gradients(edges: Basis, dim: int) -> Basis:
    """The vectors ∇φ_k, for which ∇φ_k · t_l is 1 if k = l and 0 otherwise."""
    first = edges[0]
    second = edges[1]
    # A triangle is given a unit normal as its third edge, so that one formula serves both dimensions.
    third = edges[2] if dim == 3 else (0.0, 0.0, 1.0)
    inverse_determinant = 1 / dot(first, cross(second, third))
    return (
        scaled(inverse_determinant, cross(second, third)),
        scaled(inverse_determinant, cross(third, first)),
        scaled(inverse_determinant, cross(first, second)),
    )
