"""Steps whose pressure lags, against fully implicit ones."""

import numpy as np
import pytest

from run.testbed import flows, references
from tests.simulation.fine.support import DAY, fine_problem, rough_flood

FLOODS = {
    "plain": {},
    "gravity": {"shape": (12, 8, 5), "gravity": True},
    "capillarity": {"capillarity": True},
}


def simulate(lag, tables):
    return flows.simulate(fine_problem(solver={"pressure_lag": lag}, **tables))


@pytest.mark.parametrize("name", FLOODS)
def test_a_tighter_lag_leads_to_the_fully_implicit_answer_and_any_conserves_mass(name):
    tables = rough_flood(**FLOODS[name])
    implicit = simulate(0, tables)
    runs = [simulate(lag, tables) for lag in (0.5, 0.1, 0.02, 1e-4)]
    errors = [references.oil_error(run.oil, implicit.oil) for run in runs]
    solves = [run.summary["pressure_solves"] for run in runs]
    assert errors == sorted(errors, reverse=True) and errors[1] <= 0.004 and errors[-1] <= 2e-6
    assert solves == sorted(solves) and solves[1] <= 0.45 * implicit.summary["pressure_solves"]
    for run in runs:
        assert run.summary["mass_error"] <= 5e-8
        flows.assert_within(run, 0.2, 0.8)


def test_wells_keep_to_their_schedules_and_limits_while_the_pressure_lags():
    """Water flows more easily than oil, so the injector leaves its limit and goes on its rate."""
    tables = rough_flood()
    injector, near, _ = tables["well"]
    injector |= {"rate": [[0, 4 / DAY], [250 * DAY, 0], [300 * DAY, 1 / DAY]], "pressure": 1.4e7}
    near["pressure"] = [[0, 1e7], [333 * DAY, "shut"]]
    result = simulate(0.1, tables)
    days = result.history["time"] / DAY
    rates = np.array([wells[0].wetting_rate for wells in result.wells]) * DAY
    pressures = np.array([wells[0].pressure for wells in result.wells])
    assert pressures.max() == pressures[1] == 1.4e7 and rates[1] < 3.5
    assert rates.max() == pytest.approx(4, rel=1e-9)
    assert not rates[(days > 250) & (days <= 300)].any()
    np.testing.assert_allclose(rates[days > 300], 1, rtol=1e-9)
    assert all(wells[1].nonwetting_rate == 0 for wells, day in zip(result.wells, days, strict=True) if day > 333)
    assert references.oil_error(result.oil, simulate(0, tables).oil) <= 0.005


def test_a_formula_in_time_is_followed_step_by_step():
    inflow = {"wetting": flows.formula("0.1 + 0.1 * sin(20 * t)", "m/s"), "nonwetting": 0}
    boundary = [{"group": "xmin", "inflow": inflow}, {"group": "xmax", "pressure": 0}]
    tables = {"boundary": boundary, "time": {"step": 0.02}}
    np.testing.assert_array_equal(simulate(0.3, tables)["saturation"], simulate(0, tables)["saturation"])


def test_sources_and_balanced_wells_in_closed_rock():
    sink = {"name": "out", "position": [0.8, 0.8], "radius": 1e-3, "rate": 0.1}
    tables = {"well": [sink], "source": {"wetting": flows.formula("where(x < 0.25, 0.4, 0)", "1/s"), "nonwetting": 0}}
    result = simulate(0.1, tables | {"time": {"end": 3, "step": 0.05}})
    assert result.history["wetting_in"][-1] == pytest.approx(0.3, rel=1e-9)
    assert result.history["wetting_out"][-1] + result.history["nonwetting_out"][-1] == pytest.approx(0.3, rel=1e-7)
    assert result.summary["pressure_solves"] < result.summary["steps"] / 2
