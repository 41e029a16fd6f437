import numpy as np
import pytest

from run.testbed import flows
from run.testbed.laminate import modelling_error, two_scale_tables
from run.testbed.manufactured import SCHEMES, Manufactured, harmonic
from run.testbed.numerics import squared_errors


@pytest.mark.parametrize("cells", [8, 16, 64])
def test_the_pressure_estimate_is_within_twice_the_true_error(cells):
    estimate, error = harmonic(cells)
    assert 1 <= estimate / error <= 2


def test_the_estimate_in_3d_is_close_above_the_true_error():
    boundary = {"group": "all", "pressure": flows.formula("exp(x + z) * sin(sqrt(2) * y)", "Pa"), "saturation": 1}
    tables = {"initial": {"saturation": 1}, "time": {"step": 1, "adaptive": False}}
    result = flows.simulate(flows.problem(mesh=flows.box(3, 8), boundary=[boundary], **tables))
    error = squared_errors(
        result.last, result["pressure"], lambda x: np.exp(x[:, 0] + x[:, 2]) * np.sin(2**0.5 * x[:, 1])
    )[1]
    assert 1 <= result.summary["estimator"]["pressure"] / np.sqrt(error) <= 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_two_phase_estimate_follows_the_error(scheme):
    pairs = [Manufactured().estimate_and_error(cells, scheme) for cells in (4, 8, 16)]
    ratios = [estimate["total"] / error for estimate, error in pairs]
    assert min(ratios) > 1 and max(ratios) < 2 * min(ratios)


def estimate(cells=8, resolution=8, **tables):
    result = flows.simulate(flows.problem(**two_scale_tables(cells, resolution=resolution, **tables)))
    return result.summary["estimator"] | result.summary["estimator"]["parts"]


def test_each_indicator_falls_with_its_own_parameter():
    base, mesh, cell = estimate(), estimate(cells=32), estimate(resolution=32)
    assert all(mesh[name] < 0.6 * base[name] for name in ("CR", "space", "initial"))
    assert all(cell[name] < 0.6 * base[name] for name in ("CF", "APP", "MOD", "cell"))
    assert estimate(time={"end": 0.2, "step": 0.0125, "adaptive": False})["time"] < 0.6 * base["time"]
    assert estimate(solver={"tolerance": 1e-12})["linearisation"] < 0.1 * base["linearisation"]


def test_the_modelling_error_falls_as_the_window_grows():
    assert modelling_error(5.5) < 0.5 * modelling_error(1.5)


def test_the_totals_are_the_sums_of_the_steps_and_the_vertices():
    result = flows.simulate(flows.problem(**two_scale_tables(8)))
    for name in ("total", "DF", "CF", "weighted"):
        steps = result.history[f"estimator_{name}"]
        assert np.linalg.norm(steps) == pytest.approx(result.summary["estimator"][name])
        assert np.linalg.norm(result[f"estimator_{name}"]) == pytest.approx(steps[-1])
    assert "part of the estimate is the largest" in result.summary["advice"][0]


def test_the_estimator_leaves_a_run_on_a_fixed_mesh_as_it_is():
    on, off = (
        flows.simulate(flows.problem(boundary=flows.SIDE_TO_SIDE, estimator={"enabled": e})) for e in (True, False)
    )
    np.testing.assert_array_equal(on["saturation"], off["saturation"])
