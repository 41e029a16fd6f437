"""Rocks for the tests of the cell problems, and short ways to ask for their tensors."""

from contextlib import closing
from itertools import product

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.model.fields import Grid, Tensor
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.runtime import MPI

BOUNDARIES = ("periodic", "dirichlet", "neumann")


def grid(values, edges=None):
    values = np.asarray(values, float)
    return Grid(values, edges or tuple(np.linspace(0, 1, count + 1) for count in values.shape))


def isotropic(values, edges=None):
    field = grid(values, edges)
    return Tensor.diagonal(*[field] * field.values.ndim)


def anisotropic(tensors, edges=None):
    dim = tensors.shape[-1]
    return Tensor(tuple(tuple(grid(tensors[..., i, j], edges) for j in range(dim)) for i in range(dim)))


def formula(text, dim=2, period=1e-3):
    return Tensor.diagonal(*[Formula(text, period=period and (period,) * dim)] * dim)


def rough(shape, seed=0, spread=2.0):
    return np.exp(spread * np.random.default_rng(seed).standard_normal(shape))


def random_tensors(shape, seed=0):
    factor = np.random.default_rng(seed).standard_normal((*shape, len(shape), len(shape)))
    tensors = factor @ factor.mT + 0.1 * np.eye(len(shape))
    return (tensors + tensors.mT) / 2


def vertices(*cells):
    """The vertices of a uniform mesh on the unit box, and their dual volumes' sizes."""
    points = np.array(list(product(*(np.linspace(0, 1, count + 1) for count in cells))))
    return points, np.broadcast_to(1 / np.array(cells), points.shape)


def make_pool(rock, indicators=True, comm=MPI.COMM_SELF, **settings):
    return closing(
        CellPool(comm, MultiscaleSettings(**settings), [rock], np.zeros(rock.dim), np.ones(rock.dim), indicators)
    )


def ask(pool, centres, sizes, refinement=0):
    centres = np.atleast_2d(centres)
    count = len(centres)
    return pool.evaluate(
        np.zeros(count, int), centres, np.broadcast_to(sizes, centres.shape), np.full(count, refinement)
    )


def whole(rock, refinement=0, **settings):
    """The values of the unit box as one window."""
    with make_pool(rock, **settings) as pool:
        return ask(pool, np.full(rock.dim, 0.5), 1.0, refinement)


def is_below(first, second, slack=1e-9):
    return bool((np.linalg.eigvalsh(second - first)[..., 0] >= -slack * np.abs(second).max(axis=(-2, -1))).all())
