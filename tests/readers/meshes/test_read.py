import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.read import read_mesh
from tests.readers.meshes.support import area, bricks, imported, linear_residual, volume


def spoil(points, cells, flaw):
    random = np.random.default_rng(0)
    if flaw == "unused node":
        return np.vstack([[99, 99, 99], points]), cells + 1
    if flaw == "inverted":
        return points, np.where(np.arange(len(cells))[:, None] % 2, cells, cells[:, ::-1])
    if flaw == "renumbered":
        order = random.permutation(len(points))
        return points[order], np.argsort(order)[random.permutation(cells)]
    if flaw == "loose cells":
        return points[cells.ravel()] + 1e-13 * random.random((cells.size, 3)), np.arange(cells.size).reshape(
            cells.shape
        )
    if flaw == "listed twice":
        return points, np.vstack([cells, cells[:3]])
    return {
        "high": points + (0, 0, 1500),
        "noisy": points + (0, 0, 1e-14) * random.random(points.shape),
        "section": points[:, [0, 2, 1]],
        "turned section": points[:, :1] * (0.8, 0.6, 0) + points[:, 1:2] * (0, 0, 1),
        "far": points + (5e5, 6.7e6, 0),
        "core": points * 0.01,
    }[flaw], cells


ANY = ["unused node", "inverted", "renumbered", "loose cells", "listed twice", "far", "core"]
FLAT = ["high", "noisy", "section", "turned section"]


@pytest.mark.parametrize(("shape", "flaw"), [((5, 3), f) for f in ANY + FLAT] + [((3, 2, 2), f) for f in ANY])
def test_a_flawed_mesh_gives_the_clean_one(tmp_path, shape, flaw):
    kind = "quad" if len(shape) == 2 else "hexahedron"
    points, cells = bricks(*shape)
    points *= 0.7
    clean = imported(tmp_path, points, {kind: cells})
    points, cells = spoil(points, cells, flaw)
    mesh = imported(tmp_path, points, {kind: cells})
    assert np.array_equal(mesh.cells, clean.cells)
    assert np.allclose((mesh.points - mesh.lower) * (100 if flaw == "core" else 1), clean.points, atol=1e-8)
    assert all(np.array_equal(mesh.face_members[name], clean.face_members[name]) for name in clean.face_groups)
    assert any("merged" in notice for notice in mesh.notices) == (flaw == "loose cells")


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_any_mix_of_solids_is_split_to_fit(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    points, cubes = bricks(3, 3, 2)
    is_inner = np.all((points > 0) & (points < (3, 3, 2)), axis=1)
    points[is_inner] += random.uniform(-0.1, 0.1, (is_inner.sum(), 3))
    kinds = random.permutation(np.arange(9) % 4).repeat(2)
    halves = cubes[:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]
    bases = cubes[kinds == 2][:, [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]]
    cells = [
        ("hexahedron", cubes[kinds == 0]),
        ("wedge", halves[kinds == 1].reshape(-1, 6)),
        ("pyramid", np.column_stack([bases.reshape(-1, 4), len(points) + np.arange(len(bases)).repeat(6)])),
        ("hexahedron", halves[kinds == 3].reshape(-1, 6)[:, [0, 1, 2, 2, 3, 4, 5, 5]]),
    ]
    points = np.vstack([points, points[cubes[kinds == 2]].mean(axis=1)])
    mesh = imported(tmp_path_factory.getbasetemp(), points @ np.linalg.qr(random.normal(size=(3, 3)))[0], cells)
    assert (volume(mesh), area(mesh)) == pytest.approx((18, 42))
    assert linear_residual(mesh) < 1e-12
    assert len(mesh.notices) == 3


def test_a_dart_is_cut_through_its_notch(tmp_path):
    points = np.array([[0, 0, 0], [1, 3, 0], [2, 0, 0], [1, 4, 0.0]])
    assert volume(imported(tmp_path, points, {"quad": [[0, 1, 2, 3]]})) == pytest.approx(1)


@pytest.mark.parametrize(
    ("extra", "cells", "message"),
    [
        ([0.5, 0.5, 0.2], [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]], r"near \(0.5, 0.5, 0.2\).*curved surface"),
        ([0.5, 0, 0], [[0, 1, 2], [0, 4, 2]], r"near \(0.5, 0\): a cell has no area\. Remove it"),
        ([0.5, 0, 0], [[0, 1, 3], [0, 4, 2], [0, 1, 1]], "a cell has no area. There are 2 such cells"),
        ([0.8, 0.8, 0], [[0, 1, 2], [1, 2, 3], [1, 2, 4]], r"near \(0.5, 0.5\): cells overlap"),
        ([0.5, 0.5, 0], [[0, 1, 2], [1, 4, 3], [4, 2, 3]], "hanging node"),
        ([0.2, 0.2, 0], [[0, 1, 2], [1, 2, 4]], "overlap"),
        ([np.nan, 0, 0], [[0, 1, 4]], "not finite"),
        ([0, 0, 0], [[0, 1, 9]], "names a node"),
    ],
)
def test_a_broken_mesh_is_refused_with_cause_and_place(tmp_path, extra, cells, message):
    with pytest.raises(InputError, match=f"mesh.vtu: .*{message}"):
        imported(tmp_path, np.vstack([bricks(1, 1)[0], extra]), {"triangle": cells})


def test_a_hanging_node_between_solids_is_refused(tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1], [0.5, 0.5, 0]])
    with pytest.raises(InputError, match="hanging node"):
        imported(tmp_path, points, {"tetra": [[0, 1, 2, 3], [0, 1, 5, 4], [0, 5, 2, 4]]})


def test_ranges_of_cells_are_compact(tmp_path):
    points, cells = bricks(16, 16)
    mesh = imported(tmp_path, points, {"quad": np.random.default_rng(0).permutation(cells)})
    for part in np.split(np.arange(mesh.cell_count), 16):
        assert np.ptp(mesh.corners(part), axis=(0, 1)).tolist() == [4, 4]


def test_spacing_is_even_unless_cells_are_flat(tmp_path):
    points, cells = bricks(2, 2, 2)
    assert imported(tmp_path, points * (12, 8, 1), {"hexahedron": cells}).spacing.tolist() == [10, 10, 1]
    scaled = read_mesh(tmp_path / "mesh.vtu", scale=0.5, thickness=3.0)
    assert (scaled.spacing.tolist(), scaled.upper.tolist(), scaled.thickness) == ([5, 5, 0.5], [12, 8, 1], 1)
