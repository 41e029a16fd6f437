"""Quadrature, differences and error norms, for comparing a result with an exact solution.

A `frame` is anything with the `points` and `cells` of a mesh, and `nodal` holds a value for each of its points.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import measures_and_gradients, sample_points


class SquaredErrors(NamedTuple):
    value: float
    """∫ (v_h − v)²."""
    gradient: float
    """∫ |∇v_h − ∇v|²."""


def cumulative(values, nodes):
    """The integral from the first node to each, by the trapezoidal rule."""
    trapezoids = (values[1:] + values[:-1]) / 2 * np.diff(nodes)
    return np.concatenate([[0], np.cumsum(trapezoids)])


def gradient(function, points, step=1e-4):
    """Central differences at `points`, which are (n, d). The last axis of the result is the direction."""
    shifts = step * np.eye(points.shape[1])
    differences = [function(points + shift) - function(points - shift) for shift in shifts]
    return np.stack(differences, axis=-1) / (2 * step)


def squared_errors(frame, nodal, exact):
    """The errors of the piecewise linear function v_h against v, which `exact` gives at an array of points."""
    corners = frame.points[frame.cells]
    corner_values = nodal[frame.cells]
    volumes, hat_gradients = measures_and_gradients(corners)
    slopes = np.einsum("na,nak->nk", corner_values, hat_gradients)
    samples = sample_points(corners.shape[2], 3)
    in_value = np.zeros(len(corners))
    in_gradient = np.zeros(len(corners))
    for barycentric in samples:
        points = barycentric @ corners
        in_value += (corner_values @ barycentric - exact(points)) ** 2
        in_gradient += ((slopes - gradient(exact, points)) ** 2).sum(axis=1)
    weights = volumes / len(samples)
    return SquaredErrors(in_value @ weights, in_gradient @ weights)


def sampled(frame, nodal, points):
    """The piecewise linear function at other points."""
    cell, barycentric = locate(frame.points[frame.cells], points)
    return (nodal[frame.cells[cell]] * barycentric).sum(axis=1)


def order(sizes, errors):
    """The fitted order of convergence: p in error = C size^p."""
    slope, _ = np.polyfit(np.log(sizes), np.log(errors), 1)
    return float(slope)


def rank_correlation(one, other):
    """Spearman's coefficient of two arrays without ties."""
    ranks = [np.argsort(np.argsort(values)) for values in (one, other)]
    return float(np.corrcoef(ranks)[0, 1])
