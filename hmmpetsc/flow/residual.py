"""From the balances to the equations that the solvers see: storage, boundary conditions and scaling.

With B_t and B_w the total and the wetting balance of a volume, and f its fractional flow, its two equations are

    INTERIOR                    B_t = 0                                   B_w = 0
    OUTFLOW                     stiffness × (p + shift Π − given) = 0     B_w − f B_t = 0
    DIRICHLET                   the same                                  u − given = 0

p is the pressure unknown and u the saturation unknown. Π is the global pressure less the wetting one, and `shift` is
−1, 0 or 1, so that p + shift Π is the pressure that the case gives. B_w − f B_t = 0 says that what the volume has left
over leaves it with its own fractional flow. Where B_t is positive, fluid enters, and f is that of the fluid outside.

Each equation but the last is multiplied by Δt / pore volume, which makes it a change of saturation.
"""

from typing import NamedTuple

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.boundaries import DIRICHLET, INTERIOR, Conditions
from hmmpetsc.flow.columns import (
    BLOCK_SIZE,
    D_GLOBAL_SHIFT,
    D_SATURATION,
    GLOBAL_SHIFT,
    PRESSURE,
    SATURATION,
    SATURATION_UNKNOWN,
    TOTAL,
    TOTAL_BY_P,
    TOTAL_BY_U,
    WETTING,
    WETTING_BY_P,
    WETTING_BY_U,
)
from hmmpetsc.flow.operator import Scaling
from hmmpetsc.flow.pattern import OTHER_COLUMNS, OWN_COLUMNS, Pattern
from hmmpetsc.flow.state import FlowState, fractional_flow

MASS_TOLERANCE = 1e-9
"""The fraction of the pore volume that one step may lose. A thousand steps that all err alike stay within 1e-6."""
LOOSEST_RESIDUAL = 1e-3
"""PETSc's own tolerances may end a solve before `solver.tolerance` is met, but not above this scaled residual."""
LEAST_STORAGE = 1e-9
"""A floor in the Jacobian, as a fraction of the scaling's pore volume. It keeps it regular in rock without pores."""
_PRESSURE_ROUNDING = 1e-15
"""The relative error of a pressure difference."""


class ResidualNorms(NamedTuple):
    """Over the owned volumes of one rank."""

    largest: float
    """The largest scaled residual, less what rounding explains."""
    worst_volume: int
    lost_total: float
    """In m³: the volume of both phases that the step would lose."""
    lost_wetting: float
    lost_by_rounding: float
    """How much of either loss rounding explains."""

    @property
    def mass_error(self) -> float:
        """In m³: the larger of the two phases' losses."""
        return max(abs(self.lost_wetting), abs(self.lost_total - self.lost_wetting))


@inline
def start_balances(
    pore_volume: Floats,
    scaling: Scaling,
    pattern: Pattern,
    old: FlowState,
    state: FlowState,
    inflow: Floats,
    dt: float,
    balance: Floats,
    blocks: Floats,
) -> None:
    """Overwrite the balances and the blocks with the storage term less the prescribed inflow.

    pore_volume       (owned,)       in m³
    inflow, balance   (owned, 2)     [TOTAL, WETTING], in m³/s
    dt                               the step's length, in s
    blocks            (entries, 4)   as in `fluxes.add_fluxes`
    """
    for entry in range(len(blocks)):
        for column in range(blocks.shape[1]):
            blocks[entry, column] = 0.0
    for volume in range(len(balance)):
        capacity = pore_volume[volume] / dt
        change = state.volume_properties[volume, SATURATION] - old.volume_properties[volume, SATURATION]
        balance[volume, TOTAL] = -inflow[volume, TOTAL]
        balance[volume, WETTING] = capacity * change - inflow[volume, WETTING]
        if len(blocks) and blocks.shape[1] == BLOCK_SIZE:
            by_u = capacity * state.volume_properties[volume, D_SATURATION]
            least = LEAST_STORAGE * scaling.pore_volume[volume] / dt
            blocks[pattern.diagonal[volume], WETTING_BY_U] = max(by_u, least)


@inline
def scale_residual(
    scaling: Scaling, conditions: Conditions, state: FlowState, dt: float, balance: Floats, residual: Floats
) -> tuple[float, int, float, float, float]:
    """Fill the (owned, 2) residual from the finished balances. Returns the fields of `ResidualNorms`."""
    largest = 0.0
    worst_volume = 0
    lost_total = 0.0
    lost_wetting = 0.0
    lost_by_rounding = 0.0
    for volume in range(len(balance)):
        kind = conditions.kind[volume]
        scale = dt / scaling.pore_volume[volume]
        pressure = state.unknowns[volume, PRESSURE]
        if kind == INTERIOR:
            total = balance[volume, TOTAL]
            wetting = balance[volume, WETTING]
            lost_total += total
            lost_wetting += wetting
        elif kind == DIRICHLET:
            total = _pressure_condition(scaling, conditions, state, volume)
            wetting = (state.unknowns[volume, SATURATION_UNKNOWN] - conditions.saturation_unknown[volume]) / scale
        else:
            total = _pressure_condition(scaling, conditions, state, volume)
            fraction, _ = passing_fraction(conditions, state, volume, balance[volume, TOTAL])
            wetting = balance[volume, WETTING] - fraction * balance[volume, TOTAL]
            lost_wetting += wetting
        residual[volume, TOTAL] = scale * total
        residual[volume, WETTING] = scale * wetting

        size = max(abs(total), abs(wetting))
        rounding = _PRESSURE_ROUNDING * scaling.stiffness[volume] * (abs(pressure) + scaling.pressure)
        lost_by_rounding += min(size, rounding)
        if scale * (size - rounding) > largest:
            largest = scale * (size - rounding)
            worst_volume = volume
    return largest, worst_volume, dt * lost_total, dt * lost_wetting, dt * lost_by_rounding


@inline
def passing_fraction(conditions: Conditions, state: FlowState, volume: int, inflow: float) -> tuple[float, float]:
    """The wetting phase's part of this total inflow through an OUTFLOW volume's boundary, and its derivative by u."""
    if inflow > 0:
        return conditions.entering_fraction[volume], 0.0
    return fractional_flow(state.volume_properties, volume)


def rounding_of_balances(scaling: Scaling, unknowns: Floats) -> Floats:
    """(owned,), in m³/s: how much of each balance the rounding of the pressures explains."""
    return _PRESSURE_ROUNDING * scaling.stiffness * (abs(unknowns[:, PRESSURE]) + scaling.pressure)


@inline
def _pressure_condition(scaling: Scaling, conditions: Conditions, state: FlowState, volume: int) -> float:
    """stiffness × (p + shift Π − given), in m³/s."""
    shift = conditions.shift[volume] * state.volume_properties[volume, GLOBAL_SHIFT]
    return scaling.stiffness[volume] * (state.unknowns[volume, PRESSURE] + shift - conditions.pressure[volume])


@inline
def fill_pressure_matrix(
    scaling: Scaling,
    conditions: Conditions,
    pattern: Pattern,
    is_interior_column: Flags,
    blocks: Floats,
    matrix: Floats,
) -> None:
    """Overwrite the (entries,) matrix with ∂B_t/∂p from the unscaled blocks, whose memory it may share.

    It is kept symmetric: a volume with a given pressure has only its diagonal, in its row and in its column.
    `is_interior_column` is (entries,): whether the volume of each entry's column is INTERIOR.
    """
    for volume in range(len(conditions.kind)):
        is_interior = conditions.kind[volume] == INTERIOR
        for part in (OWN_COLUMNS, OTHER_COLUMNS):
            for entry in range(pattern.row_start[part, volume], pattern.row_start[part, volume + 1]):
                matrix[entry] = blocks[entry, TOTAL_BY_P] * (is_interior and is_interior_column[entry])
        if not is_interior:
            matrix[pattern.diagonal[volume]] = scaling.stiffness[volume]


@inline
def scale_jacobian(
    scaling: Scaling,
    conditions: Conditions,
    pattern: Pattern,
    state: FlowState,
    dt: float,
    balance: Floats,
    blocks: Floats,
) -> None:
    """Turn the (entries, 4) derivatives of the balances into those of the residual, in place."""
    for volume in range(len(balance)):
        kind = conditions.kind[volume]
        scale = dt / scaling.pore_volume[volume]
        if kind == INTERIOR:
            for part in (OWN_COLUMNS, OTHER_COLUMNS):
                for entry in range(pattern.row_start[part, volume], pattern.row_start[part, volume + 1]):
                    for column in range(BLOCK_SIZE):
                        blocks[entry, column] *= scale
            continue

        fraction, d_fraction = passing_fraction(conditions, state, volume, balance[volume, TOTAL])
        wetting_scale = 0.0 if kind == DIRICHLET else scale
        for part in (OWN_COLUMNS, OTHER_COLUMNS):
            for entry in range(pattern.row_start[part, volume], pattern.row_start[part, volume + 1]):
                by_p = blocks[entry, WETTING_BY_P] - fraction * blocks[entry, TOTAL_BY_P]
                by_u = blocks[entry, WETTING_BY_U] - fraction * blocks[entry, TOTAL_BY_U]
                blocks[entry, WETTING_BY_P] = wetting_scale * by_p
                blocks[entry, WETTING_BY_U] = wetting_scale * by_u
                blocks[entry, TOTAL_BY_P] = 0.0
                blocks[entry, TOTAL_BY_U] = 0.0

        diagonal = pattern.diagonal[volume]
        weight = scale * scaling.stiffness[volume]
        blocks[diagonal, TOTAL_BY_P] = weight
        blocks[diagonal, TOTAL_BY_U] = (
            weight * conditions.shift[volume] * state.volume_properties[volume, D_GLOBAL_SHIFT]
        )
        blocks[diagonal, WETTING_BY_U] += 1.0 if kind == DIRICHLET else -scale * d_fraction * balance[volume, TOTAL]
