"""The two tensor algebras, against each other and against numpy.linalg."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hmmpetsc.core.tensors import packed, stacks

seeds = st.integers(0, 10_000)
dims = st.sampled_from([2, 3])


def positive_definite(seed, dim, count=2):
    factors = np.random.default_rng(seed).standard_normal((count, dim, dim))
    tensors = factors @ factors.mT + 0.1 * np.eye(dim)
    return (tensors + tensors.mT) / 2


def unpacked(tensor, dim):
    xx, yy, zz, xy, xz, yz = tensor
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])[:dim, :dim]


@given(seeds, dims, st.sampled_from([1.0, 1e-6, 1e-11]))
def test_inverses_agree_however_weak_an_axis_is(seed, dim, contrast):
    (tensor,) = positive_definite(seed, dim, count=1)
    axis_scales = np.sqrt(1e-13 * np.array([1.0, contrast, 1.0])[:dim])
    scales = np.outer(axis_scales, axis_scales)
    rock = (tensor * scales)[None]
    from_packed = unpacked(packed.inverse(packed.tensor_at(packed.pack(rock), 0)), dim)
    for inverse in (stacks.inverse(rock)[0], from_packed):
        assert_allclose(inverse * scales, np.linalg.inv(tensor), atol=1e-10)


@given(seeds, dims, st.booleans())
def test_harmonic_means_agree_also_where_an_axis_is_dead(seed, dim, has_dead_axis):
    tensors = positive_definite(seed, dim)
    live = slice(1, None) if has_dead_axis else slice(None)
    if has_dead_axis:
        # The packed mean is the limit for a tight axis. The two agree if that axis is coupled to no other.
        tensors[:, 0, 1:] = tensors[:, 1:, 0] = 0
        tensors[0, 0, 0] = 0
    expected = np.zeros((dim, dim))
    expected[live, live] = np.linalg.inv(np.linalg.inv(tensors[:, live, live]).mean(axis=0))
    positive_axes = stacks.diagonal(tensors).min(axis=0) > 0
    from_stacks = stacks.harmonic_mean(stacks.inverse(tensors).mean(axis=0), positive_axes)
    from_packed = unpacked(packed.harmonic_mean(packed.pack(tensors), 0, 1), dim)
    assert_allclose([from_stacks, from_packed], [expected, expected], atol=1e-10)
    assert not from_stacks[~positive_axes].any()


@given(seeds, dims)
def test_products_agree(seed, dim):
    tensors = positive_definite(seed, dim)
    vectors = np.random.default_rng(seed + 1).standard_normal((1, 2, dim))
    left, right = vectors[0]
    tensor = packed.tensor_at(packed.pack(tensors), 0)
    from_packed = packed.dot(packed.vector_at(vectors, 0, 0), packed.times(tensor, packed.vector_at(vectors, 0, 1)))
    from_stacks = stacks.product(left[None], tensors[0], right[:, None]).item()
    assert_allclose([from_stacks, from_packed], left @ tensors[0] @ right, atol=1e-11)
    assert_allclose(stacks.product(tensors, tensors[::-1]), tensors @ tensors[::-1], atol=1e-12)


@given(seeds, dims)
def test_eigenpairs_are_those_of_lapack(seed, dim):
    special = [np.zeros((dim, dim)), np.eye(dim), np.ones((dim, dim))]
    tensors = np.concatenate([positive_definite(seed, dim) - np.eye(dim), special])
    values, vectors = stacks.eigen(tensors)
    assert_allclose(np.sort(values), np.linalg.eigvalsh(tensors), atol=1e-12)
    assert_allclose(tensors @ vectors, vectors * values[:, None], atol=1e-12)
    assert_allclose(vectors.mT @ vectors - np.eye(dim), 0, atol=1e-14)


@given(seeds, dims)
def test_a_dead_axis_gives_the_pseudoinverse(seed, dim):
    tensors = stacks.restricted(positive_definite(seed, dim), np.arange(dim) != seed % dim)
    assert_allclose(stacks.inverse(tensors), np.linalg.pinv(tensors), atol=1e-10)


@given(seeds, dims)
def test_compact_tensors_give_what_full_ones_do(seed, dim):
    compact = np.random.default_rng(seed).choice([0.0, 1e-11, 0.5, 3.0], (4, dim, 1))
    full = stacks.as_full(compact)
    assert_array_equal(stacks.diagonal(compact), stacks.diagonal(full))
    assert_allclose(stacks.as_full(stacks.inverse(compact)), stacks.inverse(full))
    positive_axes = stacks.diagonal(compact).min(axis=0) > 0
    means = [stacks.harmonic_mean(stacks.inverse(form).mean(axis=0), positive_axes) for form in (compact, full)]
    assert_allclose(stacks.as_full(means[0]), means[1])
