import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.mesh import lattice
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.locate import locate


def random_box(dim, random):
    origin = (5e5, 6.7e6, -10)[:dim]
    return Box(origin, tuple(random.uniform(0.5, 20, dim)), tuple(random.integers(1, 6, dim).tolist()))


@given(st.integers(2, 3), st.integers(0, 1000))
def test_points_are_found_in_a_box_and_only_there(dim, seed):
    random = np.random.default_rng(seed)
    box = random_box(dim, random)
    corners = box.corners(np.arange(box.cell_count))
    points = box.lower + random.uniform(-0.1, 1.1, (200, dim)) * box.size
    cells, barycentric = locate(corners, points)
    inside = ((points > box.lower) & (points < box.upper)).all(axis=1)
    np.testing.assert_array_equal(cells >= 0, inside)
    assert barycentric[inside].min(initial=0) > -1e-7
    np.testing.assert_allclose(np.einsum("na,nak->nk", barycentric, corners[cells])[inside], points[inside], atol=1e-6)


def test_a_lattice_is_found_alike_in_batches(monkeypatch):
    random = np.random.default_rng(2)
    box = Box((0, 0, 0), (3, 2, 1), (5, 4, 3))
    axes = [np.sort(random.uniform(-0.2, 1.2, 11)) * size for size in box.size]
    monkeypatch.setattr(lattice, "BATCH", 50)
    monkeypatch.setattr(lattice, "_POINT_BATCH", 40)
    expected, _ = locate(box.corners(np.arange(box.cell_count)), lattice_points(axes))
    np.testing.assert_array_equal(lattice.holding_cells(box.corners, box.cell_count, axes), expected)
