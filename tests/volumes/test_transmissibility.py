"""The coarse graph's connections against closed forms."""

import numpy as np
import pytest

from run.testbed import flows
from tests.models import write_skewed_mesh
from tests.volumes.support import coarse_graph

in_2d_and_3d = pytest.mark.parametrize("dim", [2, 3])
SIZE = np.array([8.0, 3.0, 2.0])
CELLS = np.array([4, 3, 4])
THICKNESS = 2.0
"""Of the box in 2D, which thus has the same volume and sections as that in 3D."""


def box(dim):
    mesh = {"size": SIZE[:dim].tolist(), "cells": CELLS[:dim].tolist()}
    return mesh | {"thickness": THICKNESS} if dim == 2 else mesh


def full_tensor(dim):
    """Its axes lie askew, and its eigenvalues span a factor of 30."""
    axes, _ = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))
    tensor = axes @ np.diag([30, 1, 5][:dim]) @ axes.T
    return (tensor + tensor.T) / 2


def offsets(graph):
    """(connections, d): x_j − x_i."""
    first, second = graph.connections.volumes.T
    return graph.centres[second] - graph.centres[first]


def fluxes(graph, pressure_gradient):
    """From i to j, of a linear pressure at unit mobility."""
    return -graph.connections.transmissibility * (offsets(graph) @ pressure_gradient)


@in_2d_and_3d
def test_a_linear_pressure_gives_the_exact_flux_through_every_section(dim):
    tensor = full_tensor(dim)
    graph = coarse_graph(mesh=box(dim), rock={"permeability": tensor.tolist()})
    pressure_gradient = np.array([2.0, -1.0, 3.0])[:dim]
    flux = fluxes(graph, pressure_gradient)
    velocity = -tensor @ pressure_gradient
    first, second = graph.connections.volumes.T
    for axis in range(dim):
        area = SIZE.prod() / SIZE[axis]
        for position in (np.arange(CELLS[axis]) + 0.5) * SIZE[axis] / CELLS[axis]:
            is_below = graph.centres[:, axis] < position
            upwards = flux[is_below[first] & ~is_below[second]].sum()
            downwards = flux[is_below[second] & ~is_below[first]].sum()
            assert upwards - downwards == pytest.approx(area * velocity[axis], rel=1e-12)


@in_2d_and_3d
def test_on_obtuse_cells_a_linear_pressure_balances_and_has_the_exact_mean_velocity(tmp_path, dim):
    tensor = full_tensor(dim)
    graph = coarse_graph(mesh=write_skewed_mesh(tmp_path, dim, 4), rock={"permeability": tensor.tolist()})
    assert (graph.connections.transmissibility < 0).any()
    unsheared = graph.centres.copy()
    unsheared[:, 0] -= 0.8 * unsheared[:, 1]
    is_inner = ((unsheared > 1e-9) & (unsheared < 1 - 1e-9)).all(axis=1)
    assert is_inner.sum() == 3**dim

    first, second = graph.connections.volumes.T
    for pressure_gradient in np.eye(dim):
        flux = fluxes(graph, pressure_gradient)
        outflow = np.bincount(first, flux, len(is_inner)) - np.bincount(second, flux, len(is_inner))
        np.testing.assert_allclose(outflow[is_inner], 0, atol=1e-11)
        # The mesh has the volume 1.
        np.testing.assert_allclose(flux @ offsets(graph), -tensor @ pressure_gradient, rtol=1e-11)


@in_2d_and_3d
def test_a_diagonal_tensor_on_a_box_gives_two_point_transmissibilities(dim):
    diagonal = np.array([7.0, 2.0, 0.1])[:dim]
    graph = coarse_graph(mesh=box(dim), rock={"permeability": diagonal.tolist()})
    spacing = SIZE[:dim] / CELLS[:dim]
    steps = np.rint(np.abs(offsets(graph)) / spacing)
    np.testing.assert_array_equal(steps.sum(axis=1), 1)

    first, _ = graph.connections.volumes.T
    midpoints = graph.centres[first] + offsets(graph) / 2
    is_inner = ((midpoints > 0) & (midpoints < SIZE[:dim])).all(axis=1)
    axis = steps.argmax(axis=1)[is_inner]
    assert set(axis) == set(range(dim))
    areas = SIZE.prod() / CELLS[:dim].prod() / spacing
    expected = diagonal * areas / spacing
    np.testing.assert_allclose(graph.connections.transmissibility[is_inner], expected[axis], rtol=1e-12)


@in_2d_and_3d
def test_thin_layers_conduct_by_their_harmonic_mean_across_and_their_arithmetic_mean_along(dim):
    layers = np.array([1.0, 100.0, 0.1, 5.0])
    # Each cell holds the layers and their mirror image, so that half a window has the same means as a whole one.
    along_x = np.tile([*layers, *layers[::-1]], CELLS[0])
    permeability = along_x.reshape(-1, *[1] * (dim - 1))
    graph = coarse_graph(mesh=box(dim), rock={"permeability": permeability})
    mean_tensor = np.einsum("n,ni,nj->ij", graph.connections.transmissibility, offsets(graph), offsets(graph))
    expected = np.diag([1 / np.mean(1 / layers)] + [layers.mean()] * (dim - 1))
    np.testing.assert_allclose(mean_tensor / SIZE.prod(), expected, rtol=1e-5, atol=1e-9)


def test_rough_rock_on_obtuse_cells_has_no_negative_transmissibility(tmp_path):
    """Smooth rock has some on the same mesh, where they are needed to keep a linear pressure exact."""
    mesh = write_skewed_mesh(tmp_path, 2, 4)
    rough = flows.formula("exp(12 * (x + 2.3 * y))", "m^2")
    assert coarse_graph(mesh=mesh).connections.transmissibility.min() < 0
    assert coarse_graph(mesh=mesh, rock={"permeability": rough}).connections.transmissibility.min() > 0


@in_2d_and_3d
def test_each_connection_has_the_work_of_gravity_along_it(dim):
    gravity = np.array([1.0, -2.0, -9.0])[:dim]
    graph = coarse_graph(mesh=box(dim), fluids={"gravity": gravity.tolist()})
    np.testing.assert_allclose(graph.connections.g_dx, offsets(graph) @ gravity, rtol=1e-12)
