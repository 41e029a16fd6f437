import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.model.regions import Regions
from hmmpetsc.volumes.fine.numbering import cell_indices, cell_numbers
from hmmpetsc.volumes.fine.wells import closed_box, complete_well
from tests.simulation.fine.support import fine_problem


@given(st.lists(st.integers(1, 24), min_size=2, max_size=3).map(tuple))
def test_each_cell_has_one_number_and_numbers_rise_along_each_axis(shape):
    indices = np.argwhere(np.ones(shape))
    numbers = cell_numbers(indices, shape)
    np.testing.assert_array_equal(np.sort(numbers), np.arange(len(indices)))
    np.testing.assert_array_equal(cell_indices(numbers, shape), indices)
    assert all((np.diff(numbers.reshape(shape), axis=axis) > 0).all() for axis in range(len(shape)))


def test_the_order_of_the_cells_is_that_of_stored_checkpoints():
    assert cell_numbers(np.argwhere(np.ones((3, 4))), (3, 4)).tolist() == [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11]
    assert cell_numbers(np.array([[2, 1, 3]]), (3, 4, 5)).tolist() == [41]
    assert cell_numbers(np.array([[0, 0, 1], [19, 19, 0]]), (20, 20, 2)).tolist() == [256, 655]


def completion(path):
    well = {"name": "w", "path": path, "radius": 1e-3, "pressure": 1}
    problem = fine_problem(mesh={"size": [5, 5, 5], "cells": [5, 5, 5]}, well=[well])
    grid = problem.cell_grid
    return complete_well(problem.wells[0], grid, closed_box(grid, ()), Regions(problem.mesh, problem.rocks))


@pytest.mark.parametrize("axis", range(3))
def test_a_well_is_open_for_the_length_that_it_has_in_each_cell(axis):
    ends = np.full((2, 3), 2.5)
    ends[:, axis] = 3 + 1e-9, 0.75
    well = completion(ends.tolist())
    np.testing.assert_array_equal(well.centres[:, axis], [0.5, 1.5, 2.5])
    per_metre = 2 * np.pi / np.log(0.14 * np.sqrt(2) / 1e-3)
    np.testing.assert_allclose(well.well_index, per_metre * np.array([0.25, 1, 1]))


def test_a_slanting_well_in_cubes_has_the_index_of_its_length():
    path = np.array([[1.2, 1.3, 3.9], [3.1, 2.2, 2.0], [3.8, 3.7, 1.1]])
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    per_metre = 2 * np.pi / np.log(0.14 * np.sqrt(2) / 1e-3)
    assert completion(path.tolist()).well_index.sum() == pytest.approx(per_metre * length)
