from contextlib import closing

import numpy as np
import pytest

from hmmpetsc.errors import SolverError
from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.model.wells import CONTROL_NAMES
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.matrices import PatternMatrix
from run.testbed import flows, manufactured
from tests.runs import write_flood
from tests.support import ROOT, hmmpetsc


def everything(dim=2, scheme="upwind", **petsc):
    """Wells of each kind, gravity, capillarity, rough rock and every kind of boundary."""
    rock = {
        "permeability": np.exp(np.random.default_rng(0).normal(0, 0.5, (12,) * dim)),
        "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": 1},
    }
    if scheme == "upwind":
        rock["region"] = [{"where": "x > 0.5", "capillary_pressure": {"model": "linear", "maximum": 3}}]
    return flows.problem(
        mesh=flows.box(dim, 6 if dim == 2 else 3),
        rock=rock,
        fluids={"gravity": [0] * (dim - 1) + [-1]},
        initial={"saturation": flows.formula("0.4 + 0.2 * x * y")},
        boundary=[
            {"group": "xmin", "global_pressure": 0.3, "saturation": 0.7},
            {"group": "xmax", "global_pressure": -2},
            {"group": "ymin", "inflow": {"wetting": 0.05, "nonwetting": 0.02}},
        ],
        well=[
            {"name": "a", "position": [0.3, 0.4], "radius": 1e-3, "inject": "nonwetting", "rate": 0.1},
            {"name": "b", "position": [0.6, 0.8], "radius": 1e-3, "rate": 0.1},
            {"name": "c", "position": [0.7, 0.3], "radius": 1e-3, "pressure": -3},
        ],
        solver={"scheme": scheme, "tolerance": 1e-9, "petsc": petsc},
        time={"end": 0.06, "step": 0.02, "adaptive": False},
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", manufactured.SCHEMES)
def test_the_jacobian_agrees_with_finite_differences(dim, scheme):
    check_jacobian(everything(dim, scheme))


@pytest.mark.parametrize("inject", [None, "wetting", "nonwetting"])
@pytest.mark.parametrize("control", ["rate", "pressure", "stopped"])
def test_the_jacobian_of_a_well_with_cross_flow_agrees_with_finite_differences(inject, control):
    sign = 1 if inject else -1
    target = {"rate": {"rate": 0.01}, "pressure": {"pressure": sign * 0.5}, "stopped": {"pressure": -sign * 9}}[control]
    well = {"name": "w", "path": [[0.1, 0.4], [0.9, 0.6]], "radius": 1e-3} | ({"inject": inject} if inject else {})
    problem = flows.problem(
        mesh=flows.box(2, 5),
        rock={"capillary_pressure": {"model": "linear", "maximum": 0.2}},
        initial={"saturation": flows.formula("0.3 + 0.4 * x * y")},
        boundary=[{"group": "xmin", "pressure": 3}, {"group": "xmax", "pressure": -3}],
        well=[well | target],
        time={"step": 0.02, "adaptive": False},
    )
    well_flows = check_jacobian(problem)
    assert CONTROL_NAMES[well_flows.control[0]] == control
    assert well_flows.rates[:, 0].min() < 0 < well_flows.rates[:, 0].max()


def check_jacobian(problem):
    """Near the state after one step, whose wells' flows it returns."""
    with flows.opened(problem) as simulation:
        simulation.step()
        operator, step = simulation.present.operator, simulation.present.step
        assembler, unknowns = Assembler(operator, Clock()), simulation.present.state.owned_unknowns
        state = unknowns + np.random.default_rng(1).uniform(-0.01, 0.01, unknowns.shape)

        def residual(unknowns):
            return assembler.evaluate(step, unknowns).residual.flatten()

        with closing(PatternMatrix(operator.graph.partition, operator.pattern, 2, None)) as matrix:
            matrix.fill(assembler.linearise(step, state).blocks)
            analytic = matrix.mat.getValues(range(state.size), range(state.size))
        steps = 1e-8 * np.eye(state.size).reshape(-1, *state.shape)
        numerical = np.column_stack([(residual(state + e) - residual(state - e)) / 2e-8 for e in steps])
    np.testing.assert_allclose(analytic, numerical, atol=1e-5 * np.abs(numerical).max())
    return simulation.present.well_flows


@pytest.mark.parametrize(
    "petsc",
    [
        {"snes_type": "nrichardson"},
        {"npc_snes_max_it": 0},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"mat_type": "aij", "pc_type": "ilu"},
        {"pressure_pc_type": "gamg"},
        {"snes_linesearch_type": "bt"},
        {"snes_mf_operator": True},
    ],
    ids=lambda petsc: " ".join(petsc),
)
def test_other_solvers_reach_the_same_answer(petsc):
    ours, other = flows.simulate(everything()), flows.simulate(everything(**petsc))
    np.testing.assert_allclose(other["saturation"], ours["saturation"], atol=1e-6)
    assert other.summary["failed_steps"] == 0


def test_the_sweep_lets_newton_take_long_steps():
    def iterations(**petsc):
        time = {"end": 1, "step": 0.25, "adaptive": False}
        problem = flows.problem(mesh=flows.box(2, 40), boundary=flows.SIDE_TO_SIDE, time=time, solver={"petsc": petsc})
        return flows.simulate(problem).summary["newton_iterations"]

    assert iterations() <= 20 and iterations(npc_snes_max_it=0) >= 40


@pytest.mark.parametrize("cells", [30, 70])
def test_capillarity_that_crosses_the_mesh_in_one_step_takes_few_linear_iterations(cells):
    """The smoother is LU on the smaller mesh, and ILU(2) on the larger."""

    def simulate(**petsc):
        problem = flows.problem(
            mesh=flows.box(2, cells),
            rock={"capillary_pressure": {"model": "linear", "maximum": 100}},
            initial={"saturation": flows.formula("0.3 + 0.4 * x * y")},
            boundary=[{"group": "xmax", "pressure": 0, "saturation": 0.5}],
            time={"end": 0.2, "step": 0.1, "adaptive": False},
            solver={"petsc": petsc},
        )
        return flows.simulate(problem)

    default = simulate()
    weak = simulate(smoother_pc_type="ilu", smoother_pc_factor_levels=0, smoother_pc_factor_mat_ordering_type="natural")
    np.testing.assert_allclose(default["saturation"], weak["saturation"], atol=1e-6)
    assert default.history["linear_iterations"][-1] <= 0.3 * weak.history["linear_iterations"][-1]


def test_the_sweep_is_the_nonlinear_preconditioner(tmp_path):
    done = hmmpetsc("run", write_flood(tmp_path), "--output", tmp_path / "out", "--set", "time.end=1 day", "-snes_view")
    assert "SNES Object: (npc_)" in done.stdout and "fixed-point sweep" in done.stdout


def test_a_linear_solver_that_cannot_work_is_an_error_with_its_reason():
    with pytest.raises(SolverError, match=r"DIVERGED_LINEAR_SOLVE \(KSP: DIVERGED_.*IT.* at \["):
        flows.simulate(everything(ksp_max_it=1))


def test_after_a_failure_the_fields_are_those_of_the_last_good_state():
    with flows.opened(everything(ksp_max_it=1)) as simulation:
        with pytest.raises(SolverError):
            for _ in range(100):
                before = simulation.snapshot().fields
                simulation.step()
        np.testing.assert_equal(simulation.snapshot().fields, before)


def test_a_failed_step_is_cut():
    time = {"end": 1, "step": 1, "adaptive": False}
    problem = flows.problem(boundary=flows.SIDE_TO_SIDE, time=time, solver={"petsc": {"snes_max_it": 2}})
    summary = flows.simulate(problem).summary
    assert summary["failed_steps"] > 0 and summary["steps"] > 1 and summary["time"] == 1


@pytest.mark.parametrize("preset", sorted(path.name for path in (ROOT / "run").glob("*.opts")))
def test_every_option_of_a_preset_is_used(tmp_path, preset):
    options = "--output", tmp_path / "out", "--set", "time.end=5 day", "-options_file", ROOT / "run" / preset
    assert "warning" not in hmmpetsc("run", write_flood(tmp_path), *options).stderr.lower()
