"""What must hold after every step, whichever solver has taken it and whatever its options.

The solvers' own tests imply most of this. It is worked out again here from the step's result, so that a fault in a
solver, or an option that ends it early, cannot pass in silence.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.boundaries import DIRICHLET, INTERIOR, Conditions
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.datums import find_groups
from hmmpetsc.flow.places import describe_place, find_peak
from hmmpetsc.flow.residual import LOOSEST_RESIDUAL, MASS_TOLERANCE, passing_fraction, rounding_of_balances
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.well_layout import PRODUCER
from hmmpetsc.model.wells import BALANCE_TOLERANCE, ON_PRESSURE, ON_RATE
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.solvers.failure import StepFailure

_MARGIN = 4
"""On the solvers' own bounds. A lagged step adds the errors of two solves, and the two phases' errors add up too."""
_BOUNDS_SLACK = 1e-9
_CENTRED_BOUNDS_SLACK = 0.05
"""A Kirchhoff scheme overshoots a little by its nature. The run warns of that, and fails only beyond this."""
_WELL_SLACK = 5 * BALANCE_TOLERANCE
"""As a fraction of a rate or of a pressure. Rates that almost balance have been scaled."""
_SOLVER_REMEDY = (
    "Take away any PETSc options of your own, and at the fine scale try solver.pressure_lag = 0. If it still fails, "
    "the fault is the program's: please report the case"
)


class _Errors(NamedTuple):
    """What the balances leave over, and how much of that is allowed. Rates are in m³/s."""

    of_volumes: Floats
    """(owned,): each one's error over its allowance."""
    allowed: float
    """For a sum over volumes."""
    rounding: float
    """The part of that which the rounding of the pressures explains. A well's rate has no other error."""


def check_step(result: StepResult, wetting_volume_before: float, tolerance: float) -> StepFailure | None:
    """Collective. The first breach, if there is one. The volume is in m³, and the tolerance is the solver's."""
    errors = _find_errors(result, result.step.length, tolerance, has_saturation=True)
    return (
        _bounds(result)
        or _wells(result, errors)
        or _datums(result, errors)
        or _phase_balances(result, wetting_volume_before, errors)
        or _convergence(result, errors)
    )


def check_pressure(result: StepResult, longest_step: float, tolerance: float) -> StepFailure | None:
    """Collective. The same for a solve of the pressure alone, which is judged as if it held for a step."""
    errors = _find_errors(result, longest_step, tolerance, has_saturation=False)
    return _wells(result, errors) or _datums(result, errors) or _convergence(result, errors)


def _find_errors(result: StepResult, length: float, tolerance: float, has_saturation: bool) -> _Errors:
    operator = result.operator
    rounding = rounding_of_balances(operator.scaling, result.state.owned_unknowns)
    all_rounding = float(reduced(operator.comm, rounding.sum()))
    lost = MASS_TOLERANCE * operator.total_pore_volume / length
    ratios = _MARGIN * (max(tolerance, LOOSEST_RESIDUAL) / length * operator.scaling.pore_volume + lost + rounding)
    _divide_errors_by(result.step.conditions, result.state, result.balance, has_saturation, ratios)
    return _Errors(ratios, _MARGIN * (lost + all_rounding), _MARGIN * all_rounding)


@inline
def _divide_errors_by(
    conditions: Conditions, state: FlowState, balance: Floats, has_saturation: bool, allowances: Floats
) -> None:
    """Replace each of the (owned,) allowances by the volume's error over it.

    What a volume's total balance leaves over passes with a fractional flow, and is no error of its wetting balance.
    """
    for volume in range(len(balance)):
        total = balance[volume, TOTAL]
        is_interior = conditions.kind[volume] == INTERIOR
        error = abs(total) if is_interior else 0.0
        if has_saturation and conditions.kind[volume] != DIRICHLET:
            fraction, _ = passing_fraction(conditions, state, volume, 0.0 if is_interior else total)
            error += abs(balance[volume, WETTING] - fraction * total)
        allowances[volume] = error / allowances[volume]


def _bounds(result: StepResult) -> StepFailure | None:
    operator = result.operator
    excess = find_peak(operator, np.abs(result.state.saturation - 0.5) - 0.5)
    is_centred = operator.law.is_kirchhoff
    if excess.value <= (_CENTRED_BOUNDS_SLACK if is_centred else _BOUNDS_SLACK):
        return None
    reason = f"the saturation {describe_place(operator, excess.volume)} is outside 0 to 1 by {excess.value:.2g}"
    if is_centred:
        return StepFailure(
            reason,
            "The Kirchhoff schemes oscillate where the cell Péclet number is above 2. Refine the mesh, or set "
            'solver.scheme = "upwind"',
        )
    return StepFailure(reason, _SOLVER_REMEDY)


def _wells(result: StepResult, errors: _Errors) -> StepFailure | None:
    """Against the schedules themselves, with each well's rate summed from its perforations."""
    operator = result.operator
    wells = operator.model.wells
    flows = result.well_flows
    direction = np.where(operator.wells.role == PRODUCER, -1.0, 1.0)
    rates = direction * sum_by(operator.graph.perforations.well, flows.rates[:, TOTAL], len(wells))
    pressures = flows.bottom_hole_pressure + operator.model.reference_pressure
    for well, control, sign, rate, pressure in zip(wells, flows.control, direction, rates, pressures, strict=True):
        target = well.target_at(result.step.start)
        limit = target.bottom_hole_pressure
        most = abs(target.rate) if target.rate else (0.0 if limit is None else np.inf)
        least = most if limit is None or control == ON_RATE else 0.0
        if not least * (1 - _WELL_SLACK) - errors.rounding <= rate <= most * (1 + _WELL_SLACK) + errors.rounding:
            reason = f"well {well.name!r} has a rate of {rate:.6g} m³/s, outside its {least:.6g} to {most:.6g} m³/s"
            return StepFailure(reason, _SOLVER_REMEDY)
        if limit is None or (control != ON_PRESSURE and rate <= errors.rounding):
            continue
        beyond = abs(pressure - limit) if control == ON_PRESSURE else sign * (pressure - limit)
        if not beyond <= _WELL_SLACK * (abs(limit) + abs(operator.model.reference_pressure) + 1.0):
            reason = f"well {well.name!r} flows at {pressure:.8g} Pa, against its limit of {limit:.8g} Pa"
            return StepFailure(reason, _SOLVER_REMEDY)
    return None


def _datums(result: StepResult, errors: _Errors) -> StepFailure | None:
    """Whatever the volumes of a floating group are out of balance by in all would have passed its datum."""
    operator = result.operator
    if result.step.budgets.has_pressure.all():
        return None
    groups = find_groups(operator, result.step, result.well_flows)
    if not groups.has_datum.any():
        return None
    compartments = operator.compartments
    by_compartment = sum_by(compartments.of_volume, result.balance[:, TOTAL], compartments.count + 1)[:-1]
    through = sum_by(groups.first, reduced(operator.comm, by_compartment), compartments.count) * groups.has_datum
    worst = int(np.abs(through).argmax())
    if abs(through[worst]) <= errors.allowed:
        return None
    place = compartments.places[worst].round(6).tolist()
    reason = f"{abs(through[worst]):.3g} m³/s would pass through the pressure datum of the closed rock at {place} m"
    return StepFailure(reason, _SOLVER_REMEDY)


def _phase_balances(result: StepResult, wetting_volume_before: float, errors: _Errors) -> StepFailure | None:
    operator = result.operator
    length = result.step.length
    gain = (result.wetting_volume() - wetting_volume_before) / length
    rates = result.exchange_rates()
    by_phase = {
        "wetting": gain - rates.wetting_in + rates.wetting_out,
        "non-wetting": -gain - rates.nonwetting_in + rates.nonwetting_out,
    }
    for phase, error in by_phase.items():
        if not abs(error) <= errors.allowed:
            worst = find_peak(operator, errors.of_volumes)
            reason = (
                f"the {phase} phase is out of balance by {abs(error) * length / operator.total_pore_volume:.2g} of "
                f"the pore volume, where {errors.allowed * length / operator.total_pore_volume:.2g} is allowed, with "
                f"the most {describe_place(operator, worst.volume)}"
            )
            return StepFailure(reason, _SOLVER_REMEDY)
    return None


def _convergence(result: StepResult, errors: _Errors) -> StepFailure | None:
    operator = result.operator
    worst = find_peak(operator, errors.of_volumes)
    if worst.value <= 1:
        return None
    place = describe_place(operator, worst.volume)
    reason = (
        f"the solve has not converged: the volume {place} is {worst.value:.3g} times as far out of balance as it may be"
    )
    return StepFailure(reason, _SOLVER_REMEDY)
