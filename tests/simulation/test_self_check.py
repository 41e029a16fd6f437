"""Each invariant is broken on purpose, by spoiling what the solver returns, and the run must fail."""

import json

import numpy as np
import pytest
import tomli_w

from hmmpetsc.errors import SolverError
from hmmpetsc.flow.columns import SATURATION, TOTAL
from hmmpetsc.simulation.coarse.loop import CoarseLoop
from hmmpetsc.simulation.fine.loop import FineLoop
from hmmpetsc.solvers.newton import StepSolver
from run.testbed import flows
from tests.support import hmmpetsc

WELLS = [
    {"name": "in", "position": [0.2, 0.3], "radius": 1e-3, "inject": "wetting", "rate": 0.1, "pressure": 40},
    {"name": "out", "position": [0.83, 0.7], "radius": 1e-3, "rate": 0.1, "pressure": 20},
]


def lose_water(result):
    result.state.volume_properties[:, SATURATION] += 1e-6


def leave_the_bounds(result):
    result.state.volume_properties[-1, SATURATION] = -1e-4


def leak_through_the_datum(result):
    result.balance[0, TOTAL] += 1e3


def exceed_a_rate(result):
    result.well_flows.rates[result.operator.graph.perforations.well == 1] *= 1e4


def exceed_a_limit(result):
    result.well_flows.bottom_hole_pressure[0] = 41


def stop_short(result):
    result.balance[[5, 6], TOTAL] += np.array([1, -1]) / result.step.length


def be_no_number(result):
    result.state.volume_properties[3, SATURATION] = np.nan


BREACHES = {
    lose_water: "the wetting phase is out of balance by 1e-06 of the pore volume",
    leave_the_bounds: r"the saturation at \[.*\] m is outside 0 to 1 by 0.0001",
    leak_through_the_datum: "through the pressure datum of the closed rock at",
    exceed_a_rate: "well 'out' has a rate of 1000",
    exceed_a_limit: "well 'in' flows at 41 Pa, against its limit of 40 Pa",
    stop_short: r"the solve has not converged: the volume at \[",
    be_no_number: "outside 0 to 1 by inf",
}


def spoil(monkeypatch, breach, times=np.inf):
    """From the third step on, so many times."""
    count = 0
    for loop in (CoarseLoop, FineLoop):

        def attempt(self, end, closed, true_attempt=loop._attempt):
            nonlocal count
            attempt = true_attempt(self, end, closed)
            if self.steps >= 2 and count < times:
                count += 1
                breach(attempt.outcome)
            return attempt

        monkeypatch.setattr(loop, "_attempt", attempt)


@pytest.mark.parametrize("scale", ["coarse", "fine"])
@pytest.mark.parametrize("breach", BREACHES, ids=lambda breach: breach.__name__)
def test_a_breach_that_no_cut_mends_ends_the_run_and_leaves_the_last_good_state(monkeypatch, scale, breach):
    spoil(monkeypatch, breach)
    with flows.opened(flows.problem(well=WELLS, solver={"scale": scale})) as simulation:
        simulation.step()
        simulation.step()
        before = simulation.snapshot().fields
        with pytest.raises(SolverError, match=f"even when cut.*{BREACHES[breach]}"):
            simulation.step()
        np.testing.assert_equal(simulation.snapshot().fields, before)


def test_a_breach_cuts_the_step(monkeypatch):
    spoil(monkeypatch, lose_water, times=1)
    summary = flows.simulate(flows.problem(well=WELLS)).summary
    assert summary["failed_steps"] == 1 and summary["time"] == 1 and summary["mass_error"] < 1e-8


def test_a_first_pressure_that_is_not_solved_is_never_returned(monkeypatch):
    monkeypatch.setattr(StepSolver, "solve_pressure", lambda solver, state, time, closed: solver.flow_of(state, time))
    with pytest.raises(SolverError, match="pressure equation at t = 0 s failed.*in well 'out'"):
        flows.simulate(flows.problem(well=[WELLS[0], WELLS[1] | {"pressure": -9}]))


@pytest.mark.parametrize("petsc", [{"snes_rtol": 0.9}, {"snes_atol": 1e3}, {"snes_type": "ksponly"}])
def test_no_option_of_petsc_lets_an_unsolved_step_pass(petsc):
    tables = {"well": WELLS, "time": {"end": 0.2, "step": 0.05, "adaptive": False}}
    exact = flows.simulate(flows.problem(**tables))
    try:
        result = flows.simulate(flows.problem(solver={"petsc": petsc}, **tables))
    except SolverError as error:
        assert "-snes_" in str(error)
    else:
        assert result.summary["mass_error"] < 3e-7
        np.testing.assert_allclose(result["saturation"], exact["saturation"], atol=0.05)


def test_a_run_that_fails_has_status_3_and_says_where_why_and_what_to_try(tmp_path):
    boundary = [{"group": "xmin", "inflow": {"wetting": -0.1}}, {"group": "xmax", "pressure": 0}]
    case = tmp_path / "case.toml"
    case.write_text(tomli_w.dumps(flows.tables(boundary=boundary, initial={"saturation": 0.05})))
    message = hmmpetsc("run", case, "--output", tmp_path / "out", status=3).stderr
    assert "on boundary.0" in message and "a phase that has run out" in message
    assert "Unchanged, it would fail again" in message
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "failed"
