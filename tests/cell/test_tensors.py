"""Effective tensors against known answers, and the laws that all of them obey."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hmmpetsc.cell.correctors import correctors
from hmmpetsc.cell.upscale import upscale
from hmmpetsc.core.tensors.stacks import geometric_mean_and_gap
from hmmpetsc.model.fields import Constant, Tensor
from hmmpetsc.model.settings import MultiscaleSettings
from tests.cell.rocks import (
    BOUNDARIES,
    anisotropic,
    formula,
    grid,
    is_below,
    isotropic,
    random_tensors,
    rough,
    whole,
)

shapes = st.sampled_from([(2, 2), (1, 3), (3, 5), (6, 4), (2, 2, 2), (3, 1, 2), (3, 4, 3)])
seeds = st.integers(0, 10_000)


def layers(values, axis, shape):
    return np.broadcast_to(np.reshape(values, [-1 if a == axis else 1 for a in range(len(shape))]), shape)


@pytest.mark.parametrize("shape", [(5, 5), (5, 5, 5), (12, 12, 12)])
@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("contrast", [10, 1e11])
def test_laminates_of_uneven_layers_are_exact(shape, axis, contrast):
    dim, axis = len(shape), axis % len(shape)
    values = np.resize([1, 1 / contrast, 0.5, 3 / contrast, 0.2], shape[0])
    widths = rough(shape[0], spread=0.5) / rough(shape[0], spread=0.5).sum()
    found = whole(isotropic(layers(values, axis, shape), (np.append(0, widths.cumsum()),) * dim))
    exact = np.where(np.arange(dim) == axis, 1 / (widths / values).sum(), widths @ values)
    for tensor in (found.lower[0], found.tensor[0], found.upper[0]):
        assert_allclose(tensor / np.sqrt(np.outer(exact, exact)), np.eye(dim), atol=1e-11 if contrast == 10 else 1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_laminates_of_full_tensors_follow_backus(dim):
    stack = random_tensors((4,) + (1,) * (dim - 1)).reshape(4, dim, dim)
    across = 1 / np.mean(1 / stack[:, 0, 0])
    ratio = stack[:, 0] / stack[:, :1, 0]
    exact = np.mean(stack - stack[:, 0, :, None] * ratio[:, None], axis=0) + across * np.outer(*[ratio.mean(0)] * 2)
    rock = np.broadcast_to(stack.reshape(4, *[1] * (dim - 1), dim, dim), (4, *[2] * (dim - 1), dim, dim))
    found = whole(anisotropic(rock))
    assert_allclose([found.lower[0], found.tensor[0], found.upper[0]], [exact] * 3, rtol=1e-10)
    assert found.flux_jump[0] < 1e-12


@pytest.mark.parametrize(
    ("text", "exact", "error"),
    [
        ("where(0.25 < X < 0.75 and 0.25 < Y < 0.75, 10, 1)", (1.5442200,) * 2, 0.001),
        ("where(Y < 0.5, where(X < 0.5, 1, 2), where(X < 0.5, 5, 3))", (2.63283, 2.10627), 0.001),
        ("where(pi * ((X - 0.5)**2 + (Y - 0.5)**2) < 0.2, 10, 1)", (1.391458,) * 2, 0.01),
        ("where(pi * ((X - 0.5)**2 + (Y - 0.5)**2) < 0.4, 10, 1)", (1.980626,) * 2, 0.015),
        ("where(pi * ((X - 0.5)**2 + (Y - 0.5)**2) < 0.6, 10, 1)", (3.037221,) * 2, 0.02),
        ("where((X - 0.5) * (Y - 0.5) > 0, 100, 1)", (10, 10), 0.7),
    ],
    ids=["Obnosov", "Mortola-Steffe", "Rayleigh-0.2", "Rayleigh-0.4", "Rayleigh-0.6", "Dykhne"],
)
def test_exact_tensors_are_enclosed_and_approached_from_above(text, exact, error):
    found = [whole(formula(text), resolution=resolution) for resolution in (16, 32, 64, 128)]
    lower, upper = (np.array([np.diag(getattr(f, name)[0]) / exact - 1 for f in found]) for name in ("lower", "tensor"))
    assert (lower < 0).all() and (upper > 0).all()
    assert (np.diff(upper, axis=0) < 0).all() and upper[-1].max() < error
    assert (np.diff([f.gap[0] for f in found]) < 0).all()


def test_bounds_on_32_voxels_match_an_independent_code():
    square = whole(isotropic(np.pad(np.full((16, 16), 10.0), 8, constant_values=1)))
    assert_allclose([square.lower[0, 0, 0], square.upper[0, 0, 0]], [1.53974, 1.54871], atol=6e-6)
    board = whole(isotropic([[1, 100], [100, 1]]), refinement=4)
    assert board.upper[0, 0, 0] == pytest.approx(20.8, abs=0.05)
    assert_allclose(board.tensor[0], 10 * np.eye(2), atol=1e-9)


@pytest.mark.parametrize(("resolution", "p1"), [(16, 1.4702), (32, 1.4447), (64, 1.4381)])
def test_oblique_laminate(resolution, p1):
    found = whole(formula("2 + 1.8 * sin(2 * pi * (X + Y))"), resolution=resolution)
    exact = np.array([[1.43589, -0.56411], [-0.56411, 1.43589]])
    assert found.tensor[0, 0, 0] == pytest.approx(p1, abs=5e-5)
    assert np.linalg.norm(found.tensor[0] - exact, 2) < 0.04 * (16 / resolution) ** 2 * np.linalg.norm(exact, 2)
    assert found.lower[0, 0, 0] < exact[0, 0]


def test_oblique_laminate_in_3d():
    found = whole(formula("2 + sin(2 * pi * (X + Y + Z))", 3), resolution=16, two_sided=True)
    exact = 2 * np.eye(3) + (np.sqrt(3) - 2) / 3
    assert_allclose(found.tensor[0], exact, atol=0.007)
    assert is_below(found.lower[0], exact, 1e-5) and is_below(exact, found.upper[0], 1e-5)


@given(shapes, seeds, st.booleans())
def test_bounds_and_boundary_conditions_are_ordered(shape, seed, is_full):
    values = random_tensors(shape, seed) if is_full else rough(shape, seed)[..., None, None] * np.eye(len(shape))
    rock = anisotropic(values) if is_full else isotropic(values[..., 0, 0])
    periodic, dirichlet, neumann = (whole(rock, boundary=boundary) for boundary in BOUNDARIES)
    flat = values.reshape(-1, len(shape), len(shape))
    harmonic, arithmetic = np.linalg.inv(np.linalg.inv(flat).mean(axis=0)), flat.mean(axis=0)
    for found in (periodic, dirichlet, neumann):
        chain = [harmonic, found.lower[0], found.tensor[0], found.upper[0], arithmetic]
        assert is_below(np.array(chain[:-1]), np.array(chain[1:]))
        assert_allclose([found.k_min[0], found.k_max[0]], np.sort(np.linalg.eigvalsh(flat).ravel())[[0, -1]])
    for name in ("lower", "upper"):
        assert is_below(getattr(neumann, name), getattr(periodic, name))
        assert is_below(getattr(periodic, name), getattr(dirichlet, name))


@given(shapes, seeds, st.sampled_from(BOUNDARIES), st.booleans())
def test_refining_narrows_the_bounds(shape, seed, boundary, is_full):
    rock = anisotropic(random_tensors(shape, seed)) if is_full else isotropic(rough(shape, seed))
    coarse, fine = (whole(rock, refinement, boundary=boundary) for refinement in (0, 1))
    chain = np.concatenate([coarse.lower, fine.lower, fine.upper, coarse.upper])
    assert is_below(chain[:-1], chain[1:], 1e-4)


@given(shapes, seeds)
def test_periodic_tensor_follows_shifts_scaling_and_exchange_of_axes(shape, seed):
    values = rough(shape, seed)
    tensor = whole(isotropic(values)).tensor[0]
    moved = whole(isotropic(1e-13 * np.roll(values, 1, axis=-1).T)).tensor[0]
    assert_allclose(moved[::-1, ::-1] * 1e13, tensor, atol=1e-10 * tensor.max())


@given(seeds)
def test_dual_bound_in_2d_is_the_p1_tensor_of_k_over_its_determinant(seed):
    values = random_tensors((4, 3), seed)
    dual = whole(anisotropic(values / np.linalg.det(values)[..., None, None])).upper[0]
    assert_allclose(whole(anisotropic(values)).lower[0], dual / np.linalg.det(dual), atol=1e-9)


@given(shapes, seeds, st.sampled_from(BOUNDARIES))
def test_sum_by_edges_is_p1(shape, seed, boundary):
    values = rough(shape, seed)
    general = whole(anisotropic(values[..., None, None] * np.eye(len(shape))), boundary=boundary)
    special = whole(isotropic(values), boundary=boundary)
    assert_allclose(special.upper, general.upper, atol=1e-10 * values.max())
    assert_allclose([special.flux_jump, special.sampling_error], [general.flux_jump, general.sampling_error], atol=1e-8)


@given(seeds, st.sampled_from([2, 3]))
def test_geometric_mean_solves_its_riccati_equation(seed, dim):
    lower, extra = random_tensors((2,) + (1,) * (dim - 1), seed).reshape(2, 1, dim, dim)
    mean, gap = geometric_mean_and_gap(lower, lower + extra)
    assert_allclose(mean @ np.linalg.inv(lower) @ mean, lower + extra, atol=1e-9)
    ratio = np.linalg.eigvals(np.linalg.solve(lower, lower + extra)).real.max()
    assert gap[0] == pytest.approx((ratio - 1) / (ratio + 1))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(5, 4), (4, 3, 3), (10, 10, 10)])
def test_a_dead_wall_gives_exact_zeros(shape, boundary):
    values = rough(shape)
    values[2] = 0
    found = whole(isotropic(values), boundary=boundary)
    for tensor in (found.lower[0], found.tensor[0], found.upper[0]):
        assert np.isfinite(tensor).all() and not tensor[0].any() and not tensor[:, 0].any()
        assert boundary == "neumann" or np.linalg.eigvalsh(tensor[1:, 1:])[0] > 0.05
    assert found.k_min[0] == pytest.approx(values[values > 0].min())


def test_a_crooked_wall_seals_and_dead_rock_is_zero():
    values = rough((6, 6))
    values[[1, 1, 2, 2, 2, 3, 3, 3, 2, 1], [0, 1, 1, 2, 3, 3, 4, 5, 5, 5]] = 0
    for rock in (isotropic(values), anisotropic(values[..., None, None] * random_tensors((6, 6)))):
        tensor = whole(rock).tensor[0]
        assert_array_equal(tensor != 0, [[False, False], [False, True]])
    dead = whole(isotropic(np.zeros((3, 3))))
    assert not any(values.any() for values in (dead.tensor, dead.k_min, dead.flux_jump, dead.sampling_error, dead.gap))


@given(shapes, seeds, st.sampled_from(BOUNDARIES), st.booleans(), st.booleans())
def test_dead_voxels_are_the_limit_of_tight_ones(shape, seed, boundary, is_full, two_sided):
    live = np.random.default_rng(seed).random(shape) > 0.4
    live.flat[0] = True

    def rock(weight):
        return anisotropic(weight[..., None, None] * random_tensors(shape, seed)) if is_full else isotropic(weight)

    dead, tight = (whole(rock(np.where(live, 1.0, k)), boundary=boundary, two_sided=two_sided) for k in (0, 1e-10))
    assert all(np.isfinite(values).all() for values in vars(dead).values())
    # Only where a wall seals the window does a Dirichlet tensor differ from the limit, in which flow goes round it.
    kept = np.diag(dead.upper[0]) > 0 if boundary == "dirichlet" else np.ones(len(shape), bool)
    for name in ("lower", "upper"):
        assert_allclose(*(getattr(found, name)[0][np.ix_(kept, kept)] for found in (dead, tight)), atol=1e-6)


def test_zero_vertical_permeability_leaves_the_layers_apart():
    values = rough((4, 4, 3))
    found = whole(Tensor.diagonal(grid(values), grid(values), Constant(0.0)))
    apart = np.mean([whole(isotropic(values[..., k])).lower[0] for k in range(3)], axis=0)
    assert_allclose(found.lower[0], np.pad(apart, (0, 1)), atol=1e-12)
    assert not found.tensor[0, 2].any()


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(3, 4), (3, 2, 4)])
def test_correctors_carry_the_tensor(shape, boundary):
    dim, size = len(shape), np.array([6.0, 2.0, 3.0][: len(shape)])
    rock = isotropic(rough(shape), tuple(np.linspace(0, s, n + 1) for s, n in zip(size, shape, strict=True)))
    (found,) = correctors(rock, MultiscaleSettings(boundary=boundary), 0 * size, size, size[None] / 2, size[None])
    tensor = upscale(rock, boundary=boundary).upper.reshape(dim, dim)
    assert_allclose(found.flux[0].reshape(-1, dim, dim).mean(axis=0), tensor, atol=1e-10)
    assert_allclose(found.edges[0][0], rock.edges[0])


def test_corrector_of_a_laminate_is_the_sawtooth():
    rock = isotropic([[1.0], [3.0]], (np.array([0.0, 2.0, 4.0]), np.array([0.0, 1.0])))
    size = np.array([4.0, 1.0])
    (found,) = correctors(rock, MultiscaleSettings(), 0 * size, size, size[None] / 2, size[None])
    assert_allclose(found.basis[0, :, 0], [[-0.5, 0], [0.5, 0], [-0.5, 0]], atol=1e-12)
    assert_allclose(found.flux[0, :, 0], [np.diag([1.5, 1]), np.diag([1.5, 3])], atol=1e-12)


def test_jump_matches_a_sum_over_the_edges_by_hand():
    count, values = 4, rough((4, 4))
    ones = np.ones((1, 2))
    (found,) = correctors(isotropic(values), MultiscaleSettings(), 0 * ones[0], ones[0], ones / 2, ones)
    w = found.basis[0]
    along_x, along_y = count * np.diff(w, axis=0) + [1, 0], count * np.diff(w, axis=1) + [0, 1]
    below = values[..., None, None] * np.stack([along_x[:, :-1], along_y[1:]], axis=-1)
    above = values[..., None, None] * np.stack([along_x[:, 1:], along_y[:-1]], axis=-1)
    diagonal = ((below - above) @ [1, -1]) ** 2 / 2 * np.sqrt(2) * np.sqrt(2)
    sides = (below - np.roll(above, -1, 0))[..., 0] ** 2 + (above - np.roll(below, -1, 1))[..., 1] ** 2
    exact = np.sqrt(diagonal.sum() + np.sqrt(5) * sides.sum()) / count
    assert whole(isotropic(values)).flux_jump[0] == pytest.approx(exact)
