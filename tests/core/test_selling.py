import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.core.tensors.selling import lattice_directions, lattice_weights


def tensor_of(seed, dim, anisotropy):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    return axes @ np.diag(np.geomspace(1, anisotropy, dim)) @ axes.T


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.floats(1, 1e9), st.integers(1, 3))
def test_the_weights_give_the_tensor_back(seed, dim, anisotropy, reach):
    tensor = tensor_of(seed, dim, anisotropy)
    directions = lattice_directions(dim, reach)
    found = np.einsum("n,ni,nj->ij", lattice_weights(tensor[None], reach)[0], directions, directions)
    assert found == pytest.approx(tensor, abs=1e-12 * anisotropy)


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.floats(1, 4))
def test_a_mild_anisotropy_needs_no_negative_weight(seed, dim, anisotropy):
    assert lattice_weights(tensor_of(seed, dim, anisotropy)[None], 2).min() > -1e-12
