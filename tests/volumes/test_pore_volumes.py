"""The pore volumes of the coarse graph add up to those of the rock."""

import numpy as np
import pytest

from run.testbed import flows
from tests.models import write_skewed_mesh
from tests.volumes.support import coarse_graph

in_2d_and_3d = pytest.mark.parametrize("dim", [2, 3])


@in_2d_and_3d
def test_an_inner_dual_volume_of_a_box_is_as_large_as_a_brick(dim):
    graph = coarse_graph(mesh=flows.box(dim, 4), rock={"porosity": 0.3})
    is_inner = ((graph.centres > 0) & (graph.centres < 1)).all(axis=1)
    np.testing.assert_allclose(graph.bulk_volume[is_inner], 4.0**-dim)
    np.testing.assert_allclose(graph.pore_volume, 0.3 * graph.bulk_volume)
    assert graph.bulk_volume.sum() == pytest.approx(1, rel=1e-12)


def test_the_thickness_counts_in_2d(tmp_path):
    graph = coarse_graph(mesh=write_skewed_mesh(tmp_path) | {"thickness": 3}, rock={"porosity": 0.3})
    assert graph.bulk_volume.sum() == pytest.approx(3, rel=1e-12)
    assert graph.pore_volume.sum() == pytest.approx(0.9, rel=1e-12)


@in_2d_and_3d
@pytest.mark.parametrize(("voxels", "tolerance"), [(3, 1e-12), (12, 1e-12), (7, 0.01), (50, 0.001)])
def test_gridded_porosity_keeps_its_total(dim, voxels, tolerance):
    """It is sampled at about one point to a voxel, which is exact only where the cells hold whole voxels."""
    porosity = np.random.default_rng(0).uniform(0, 0.4, (voxels,) * dim)
    graph = coarse_graph(mesh=flows.box(dim, 3), rock={"porosity": porosity})
    assert graph.pore_volume.sum() == pytest.approx(porosity.mean(), rel=tolerance)


@in_2d_and_3d
def test_each_rock_type_keeps_its_own_pore_volume(dim):
    region = {"where": "x > 0.75", "porosity": 0.1, "residual_saturations": [0.2, 0]}
    graph = coarse_graph(mesh=flows.box(dim, 4), rock={"porosity": 0.3, "region": [region]})
    volume = graph.volume_of_subvolumes()
    pore_volumes = graph.pore_volume[volume] * graph.subvolumes.pore_fraction
    by_type = np.bincount(graph.subvolumes.rock_type, pore_volumes)
    np.testing.assert_allclose(by_type, [0.75 * 0.3, 0.25 * 0.1], rtol=1e-12)

    is_on_interface = graph.centres[:, 0] == 0.75
    np.testing.assert_array_equal(np.bincount(volume), np.where(is_on_interface, 2, 1))
    np.testing.assert_allclose(np.bincount(volume, graph.subvolumes.transmissibility_fraction), 1)
