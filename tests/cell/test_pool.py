"""Windows, settings, the cache, and the solver's options."""

from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI
from tests.cell.rocks import BOUNDARIES, ask, formula, is_below, isotropic, make_pool, rough, vertices, whole
from tests.support import ROOT, python

LAMINATE = "(1 + x) * (2 + 1.8 * sin(2 * pi * (X + Y)))"
EXACT = np.array([[1.43589, -0.56411], [-0.56411, 1.43589]])


def test_a_window_is_the_exact_box_cut_at_the_edge():
    with make_pool(isotropic(np.repeat([[1.0], [4.0], [2.0], [8.0]], 4, axis=1))) as pool:
        found = ask(pool, [[0.3125, 0.5], [0.0, 0.0], [0.6, 0.6]], [[0.25, 0.3], [0.75, 0.3], [1e-7, 1e-7]])
        assert_allclose(found.tensor[0], np.diag([1 / (0.25 / 1 + 0.75 / 4), 0.25 * 1 + 0.75 * 4]), atol=1e-12)
        assert_allclose(found.tensor[1], np.diag([1.5 / (1 / 1 + 0.5 / 4), (1 + 0.5 * 4) / 1.5]), atol=1e-12)
        assert_array_equal(found.tensor[2], 2 * np.eye(2))
        assert pool.solves == 2


def test_no_window_is_solved_twice():
    with make_pool(isotropic(rough((32, 32)))) as pool:
        points, sizes = vertices(8, 8)
        first = ask(pool, np.tile(points, (2, 1)), sizes[0])
        assert pool.solves == 81
        assert_array_equal(ask(pool, points[::-1] + 1e-12, sizes).tensor[::-1], first.tensor[:81])
        assert len(ask(pool, points[:0], sizes[0]).tensor) == 0 and pool.solves == 81
        ask(pool, points, np.where(np.arange(81)[:, None] < 5, 1.5 * sizes, sizes))
        ask(pool, points[:3], sizes[:3], refinement=1)
        assert pool.solves == 81 + 5 + 3


def test_equal_cells_are_solved_once():
    with make_pool(isotropic(np.tile(rough((4, 4)), (50, 50)))) as pool:
        found = ask(pool, vertices(48, 48)[0] * 0.96 + 0.02, 0.02)
        assert pool.solves == 1 and (found.tensor == found.tensor[0]).all()


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "cells"), [((17, 23), (7, 5)), ((40, 40), (3, 3)), ((9, 8, 11), (3, 3, 2))])
def test_values_do_not_depend_on_the_other_windows(shape, cells, boundary):
    rock, (points, sizes) = isotropic(rough(shape) * (rough(shape, 1) > 0.1)), vertices(*cells)
    with make_pool(rock, boundary=boundary) as pool:
        together = ask(pool, points, sizes)
    with make_pool(rock, boundary=boundary) as pool:
        for row in range(0, len(points), 5):
            for name, values in vars(ask(pool, points[row], sizes[row])).items():
                assert_array_equal(values[0], getattr(together, name)[row], name)


def test_sources_are_kept_apart():
    rocks = [isotropic(rough((4, 4))), formula(LAMINATE), isotropic(rough((4, 4), 1))]
    with closing(CellPool(MPI.COMM_SELF, MultiscaleSettings(), rocks, np.zeros(2), np.ones(2), True)) as pool:
        found = pool.evaluate(np.array([2, 0, 1]), np.full((3, 2), 0.5), np.ones((3, 2)), np.zeros(3, int))
    assert_array_equal(found.tensor, [whole(rocks[source]).tensor[0] for source in (2, 0, 1)])


def test_cache_keeps_the_newest_within_its_limit():
    points, sizes = vertices(8, 8)
    with make_pool(isotropic(rough((32, 32))), cache=30) as pool:
        for rows in (slice(0, 20), slice(20, 30), slice(0, 20), slice(30, 40), slice(0, 20)):
            ask(pool, points[rows], sizes[rows])
        assert pool.solves == 40
        assert len(ask(pool, points, sizes).tensor) == 81 and len(pool.export()[0]) == 30


def test_restored_rows_serve_only_the_same_settings():
    rock, (points, sizes) = isotropic(rough((16, 16))), vertices(4, 4)
    with make_pool(rock) as pool:
        first, saved = ask(pool, points, sizes), pool.export()
    for boundary, solves in (("periodic", 0), ("dirichlet", 25)):
        with make_pool(rock, boundary=boundary) as pool:
            pool.restore(*saved)
            assert np.array_equal(ask(pool, points, sizes).tensor, first.tensor) == (boundary == "periodic")
            assert pool.solves == solves


def test_two_scale_cells_are_one_solve_whatever_the_period():
    points, sizes = vertices(8, 8)
    tensors = []
    for period in (1e-2, 1e-3, 3e-8):
        with make_pool(formula(LAMINATE, period=period), resolution=32) as pool:
            tensors.append(ask(pool, points, sizes).tensor)
            ask(pool, points, sizes / 2)
            assert pool.solves == 1
    assert_allclose(tensors[1:], [tensors[0]] * 2, rtol=1e-11)
    assert_allclose(tensors[0] / (1 + points[:, :1, None]), np.broadcast_to(EXACT, (81, 2, 2)), atol=0.009)


def test_each_indicator_falls_with_its_own_parameter():
    with make_pool(formula(LAMINATE), resolution=16) as pool:
        finer = [ask(pool, [0.5, 0.5], 1e-9, refinement) for refinement in range(3)]
        smaller = [ask(pool, [0.5, 0.5], size, 2).sampling_error[0] for size in (0.4, 0.2, 0.1)]
    for name, ratio in (("flux_jump", 2), ("sampling_error", 2), ("gap", 4)):
        values = np.concatenate([getattr(found, name) for found in finer])
        assert_allclose(values[:-1] / values[1:], ratio, rtol=0.1)
    # K changes by H / 2 over 1 + x. The flux is constant across the layers, and K times a unit vector along them.
    flux = 1.5 * np.sqrt(0.76 + 4 + 1.8**2 / 2)
    assert_allclose(np.array(smaller) - finer[2].sampling_error, flux * np.array([0.2, 0.1, 0.05]) / 1.5, rtol=0.01)


def test_indicators_can_be_left_out():
    with make_pool(formula(LAMINATE), indicators=False) as pool:
        found = ask(pool, [0.0, 0.5], 0.1)
    assert found.flux_jump[0] == found.sampling_error[0] == 0
    assert_allclose(found.lower[0], np.sqrt(0.76) * np.eye(2), rtol=1e-5)


def test_one_scale_formula_is_sampled_on_the_window():
    with make_pool(formula("exp(4 * x)", period=None), resolution=64) as pool:
        found = ask(pool, [[0.5, 0.5], [0.0, 0.5]], 0.5)
    for tensor, (low, high) in zip(found.tensor, np.exp([[1.0, 3.0], [0.0, 1.0]]), strict=True):
        span = np.log(high / low)
        assert_allclose(tensor, np.diag([span / (1 / low - 1 / high), (high - low) / span]), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_larger_windows_and_oversampling_lower_the_boundary_error(boundary):
    rock = formula("2 + 1.8 * sin(2 * pi * (X + Y))")

    def error(periods, oversampling=1.0):
        settings = {"window": (periods * 1e-3,) * 2, "resolution": 24 * periods, "oversampling": oversampling}
        return np.abs(whole(rock, boundary=boundary, two_sided=True, **settings).tensor[0] - EXACT).max()

    assert error(4) < 0.65 * error(2) < 0.42 * error(1)
    assert error(1, 3.0) < 0.1 * error(1)


@pytest.mark.parametrize("dim", [2, 3])
def test_oversampling_averages_over_the_inner_window_only(dim):
    values = np.broadcast_to(np.reshape([9, 7, 5, 1, 3, 11, 0.1, 13], (8,) + (1,) * (dim - 1)), (8,) * dim)
    with make_pool(isotropic(values), oversampling=2.5) as pool:
        found = ask(pool, np.full(dim, 0.5), 0.25)
    assert_allclose([found.lower[0], found.upper[0]], [np.diag([1.5, 2, 2][:dim])] * 2, atol=1e-11)


def test_fixed_window_ignores_the_dual_volume():
    with make_pool(isotropic(rough((16, 16))), window=(0.5, 0.25)) as pool:
        found = ask(pool, [[0.5, 0.5]] * 2, [[0.1, 0.1], [0.3, 0.01]])
        assert pool.solves == 1
    with make_pool(isotropic(rough((16, 16)))) as pool:
        assert_array_equal(found.tensor[1], ask(pool, [0.5, 0.5], [0.5, 0.25]).tensor[0])


def test_sampling_interpolates_between_few_solves():
    rock, (points, sizes) = formula("2 + (1 + 0.5 * x + 0.3 * y) * sin(2 * pi * (X + Y))"), vertices(7, 7)
    with make_pool(rock, resolution=8) as pool:
        direct = ask(pool, points, sizes).tensor
    errors = []
    for lattice in ((3, 2), (5, 3)):
        with make_pool(rock, resolution=8, sampling=lattice) as pool:
            found = ask(pool, points, sizes).tensor
            assert pool.solves == np.prod(lattice) and is_below(0.5 * direct, found)
        errors.append(np.abs(found - direct).max())
        assert_allclose(found[[0, -1]], direct[[0, -1]])
    assert errors[1] < 0.4 * errors[0] < 0.02


def test_resolution_splits_or_subsamples_a_grid():
    rock = isotropic(rough((6, 6)))
    assert_array_equal(whole(rock, resolution=12).tensor, whole(rock, refinement=1).tensor)
    few = whole(rock, resolution=2)
    assert few.subsampled[0] and not whole(rock).subsampled[0]
    assert_allclose(few.tensor, whole(isotropic(rough((6, 6))[1::3, 1::3])).tensor)


def test_size_limit(monkeypatch):
    monkeypatch.setattr("hmmpetsc.cell.windows.SUBSAMPLE_ABOVE", {2: 100})
    small, large = isotropic(rough((4, 4))), whole(isotropic(rough((40, 40), spread=0.1)))
    assert [whole(small, refinement).refinable[0] for refinement in range(3)] == [True, False, False]
    assert_array_equal(whole(small, 9).tensor, whole(small, 1).tensor)
    assert large.subsampled[0] and not large.refinable[0]
    assert_allclose(large.tensor[0], np.eye(2), atol=0.05)
    with pytest.raises(InputError, match="multiscale.resolution"):
        whole(small, resolution=10**9)


def test_negative_rock_is_refused():
    with pytest.raises(InputError, match=r"near \(0.5, 0.5\) m it is negative"):
        whole(formula("sin(2 * pi * X)"))


@pytest.mark.parametrize(
    "options", [{"pc_type": "jacobi"}, {"pc_type": "gamg"}, {"pc_type": "lu"}, {"ksp_type": "gmres", "pc_type": "ilu"}]
)
def test_petsc_options_choose_the_solver(options, capfd):
    rock = isotropic(rough((12, 12), spread=1))
    with DefaultOptions({**options, "ksp_rtol": 1e-10, "ksp_view": ""}, "cell_"):
        found = whole(rock)
    assert_allclose(found.tensor, whole(rock).tensor, atol=1e-9)
    assert f"type: {options['pc_type']}" in capfd.readouterr().out


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", ["rough", "islands", "dead"])
def test_iteration_agrees_with_factorisation_under_contrast(kind, boundary):
    noise = rough((10, 11, 12), spread=3)
    values = {"rough": noise, "islands": np.where(noise > 40, 1, 1e-11), "dead": noise * (noise > 0.3)}[kind]
    found = whole(isotropic(values), boundary=boundary)
    with DefaultOptions({"pc_type": "cholesky"}, "cell_"):
        direct = whole(isotropic(values), boundary=boundary)
    for name in ("lower", "upper"):
        assert_allclose(np.diag(getattr(found, name)[0]), np.diag(getattr(direct, name)[0]), rtol=2e-3)


def test_an_unknown_solver_is_bad_input():
    with DefaultOptions({"pc_type": "unheard"}, "cell_"), pytest.raises(InputError, match="unheard"):
        whole(isotropic(rough((3, 3))))


def test_a_failed_solve_raises():
    with DefaultOptions({"pc_type": "none", "ksp_max_it": 1}, "cell_"), pytest.raises(SolverError, match="DIVERGED_"):
        whole(isotropic(rough((12, 12))))


def test_any_number_of_ranks_gives_the_same_bits():
    outputs = [python("-m", "tests.cell.on_ranks", ranks=ranks, cwd=ROOT).stdout for ranks in (1, 2, 3)]
    assert outputs[0].count("\n") == 5 and outputs[1:] == outputs[:1] * 2
