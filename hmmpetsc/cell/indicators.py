"""The cell's factors in the error estimate: m_D of η_CF, and the supremum in η_APP."""

from functools import lru_cache
from itertools import product

import numpy as np

from hmmpetsc.cell import kernels
from hmmpetsc.cell.cells import Cells
from hmmpetsc.cell.layout import paths, simplex_faces, simplex_nodes
from hmmpetsc.cell.windows import Meshes, Windows
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tensors import stacks as tensors

DRIFT_SAMPLES = {2: 7, 3: 5}


def gradients_and_fluxes(cells: Cells, correctors: Floats) -> tuple[Floats, Floats]:
    """e_i + ∇w_i, and K_h times it, each as (batch, voxels, simplex, i, axis)."""
    nodes, steps = _nodes(cells.shape), paths(cells.dim)
    gradient, flux = np.empty((2, len(cells), len(nodes), len(steps), cells.dim, cells.dim))
    kernels.simplex_gradients(nodes, steps, cells.sides, correctors, gradient)
    kernels.multiply(cells.permeability, _by_voxel(gradient), _by_voxel(flux))
    return gradient, flux


def jump(cells: Cells, flux: Floats, is_periodic: bool) -> Floats:
    """m_D = (Σ_i Σ_E h_E ‖[K_h (e_i + ∇w_i) · n]‖²_E)^½ over the inner faces; on a torus all are."""
    faces = _faces(cells.shape, is_periodic)
    sums = np.zeros((len(cells), faces.max() + 2, cells.dim + 1))
    kernels.face_jumps(faces, paths(cells.dim), cells.sides, flux, sums)
    squares = sum(sums[:, :-1, i] ** 2 for i in range(cells.dim))
    return np.sqrt((squares * sums[:, :-1, -1]).sum(axis=1))


def moments(cells: Cells, gradient: Floats) -> Floats:
    """Σ_i ∫ (e_i + ∇w_i)(e_i + ∇w_i)ᵀ over each voxel, in the shape of the permeability."""
    result = np.empty_like(cells.permeability)
    kernels.second_moments(_by_voxel(gradient), result)
    return result * (cells.volumes.reshape(len(cells), -1, 1, 1) / gradient.shape[2])


def weighted_norm(values: Floats, weights: Floats) -> Floats:
    """(Σ_i ‖A (e_i + ∇w_i)‖²_Y)^½ of a tensor A per voxel, from the `moments`."""
    weighted = values * weights if values.shape[-1] == 1 else tensors.product(values, weights)
    return np.sqrt(np.maximum((weighted * values).reshape(len(values), -1).sum(axis=1), 0.0))


def approximation(windows: Windows, meshes: Meshes, sampled: Floats, weights: Floats) -> Floats:
    """sup (Σ_i ‖(K(x, ·) − K_h(x_D, ·)) (e_i + ∇w_i)‖²_Y)^½ over the corners x of D, where the window is D.

    A window of fixed size outlives its dual volume, so only x = x_D is taken here, and `drift` adds the rest.
    """
    # One Gauss point in each voxel, on alternating sides, sees what the voxel's constant misses.
    points = [e[:, :-1] + np.diff(e) * (0.5 + (-1.0) ** np.arange(e.shape[1] - 1) / np.sqrt(12)) for e in meshes.edges]
    shifts = _corners(windows.dim) if windows.size is None else np.zeros((1, windows.dim))
    differences = (windows.rock.at(meshes.centres, points, shift * meshes.sizes) - sampled for shift in shifts)
    return np.max([weighted_norm(np.nan_to_num(part, posinf=0.0), weights) for part in differences], axis=0)


def drift(windows: Windows, centres: Floats, sizes: Floats) -> Floats:
    """sup ‖K(x, ·) − K(x_D, ·)‖_Y / ‖K(x_D, ·)‖_Y over the corners x of D, for a window of fixed size."""
    count, size = DRIFT_SAMPLES[windows.dim], np.asarray(windows.size)
    result = np.zeros(len(centres))
    for start in range(0, len(centres), 1024):
        rows = slice(start, start + 1024)
        middle = centres[rows] if windows.period is None else np.broadcast_to(windows.period / 2, centres[rows].shape)
        points = [middle[:, a, None] + size[a] * ((np.arange(count) + 0.5) / count - 0.5) for a in range(windows.dim)]
        here = windows.rock.at(centres[rows], points, 0 * sizes[rows])
        moved = (windows.rock.at(centres[rows], points, shift * sizes[rows]) for shift in _corners(windows.dim))
        change = np.max([_squares(np.nan_to_num(there - here, posinf=0.0)) for there in moved], axis=0)
        result[rows] = np.sqrt(change * tensors.reciprocal(_squares(here)))
    return result


def _squares(values: Floats) -> Floats:
    return (values * values).reshape(len(values), -1).sum(axis=1)


def _corners(dim: int) -> Floats:
    return np.array(list(product((-0.5, 0.5), repeat=dim)))


def _by_voxel(vectors: Floats) -> Floats:
    return vectors.reshape(*vectors.shape[:2], -1, vectors.shape[-1])


@lru_cache(maxsize=4)
def _nodes(shape: tuple[int, ...]) -> Ints:
    return np.ascontiguousarray(simplex_nodes(shape, "neumann"))


@lru_cache(maxsize=4)
def _faces(shape: tuple[int, ...], is_periodic: bool) -> Ints:
    return simplex_faces(shape, "periodic" if is_periodic else "dirichlet")
