"""Pictures of what is finer than the mesh: the rock, and the reconstructed flow."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.lattice import holding_cells
from hmmpetsc.model.lattice_rock import LatticeRock
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.packing import Packed, exact, logarithm, rounded
from hmmpetsc.report.planes import Plane
from hmmpetsc.results import layout
from hmmpetsc.results.reader import open_fields

_PIXELS = {2: 160_000, 3: 30_000}
_PERIODS = 4
_MOST_SIDE = 450


def fine_rock(problem: Problem, plane: Plane) -> Packed:
    """The diagonal of K, as the logarithm of millidarcies. Of a period too small to see, it is a close-up."""
    shape = _raster(problem, plane)
    rock, inside = _rock(problem, plane, shape)
    for tensor, rows in rock.permeabilities(inside):
        if tensor.period and (np.take((plane.upper - plane.lower) / tensor.period, plane.axes) * 6 > shape).any():
            points = rock.points[rows]
            middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
            half = np.multiply(tensor.period, _PERIODS / 2) * (plane.upper > plane.lower)
            close = replace(plane, lower=middle - half, upper=middle + half)
            shape = close.raster(_PIXELS[3])
            return _picture(*_rock(problem, close, shape), close, shape) | {"periods": _PERIODS}
    return _picture(rock, inside, plane, shape)


def _raster(problem: Problem, plane: Plane) -> tuple[int, int]:
    """One even grid that fills the mesh's box is shown voxel by voxel."""
    columns, rows = plane.raster(_PIXELS[problem.mesh.dim])
    tensor = problem.rocks[0].permeability
    if len(problem.rocks) == 1 and isinstance(problem.mesh, Box) and tensor and (edges := tensor.edges):
        own = [edges[axis] for axis in plane.axes]
        even = (np.linspace(low, high, len(axis)) for (low, high), axis in zip(plane.box, own, strict=True))
        if all(np.abs(a - b).max() < 1e-3 * (a[1] - a[0]) for a, b in zip(even, own, strict=True)):
            return min(len(own[0]) - 1, 2 * columns), min(len(own[1]) - 1, 2 * rows)
    return columns, rows


def _rock(problem: Problem, plane: Plane, shape: tuple[int, int]) -> tuple[LatticeRock, Flags]:
    mesh, lattice = problem.mesh, plane.lattice(shape)
    rock = LatticeRock(problem, lattice)
    if isinstance(mesh, Box):
        return rock, np.all((rock.points >= mesh.lower) & (rock.points <= mesh.upper), axis=1)
    return rock, holding_cells(mesh.corners, mesh.cell_count, lattice) >= 0


def _picture(rock: LatticeRock, inside: Flags, plane: Plane, shape: tuple[int, int]) -> Packed:
    diagonal = np.diagonal(rock.permeability(inside), axis1=1, axis2=2).T / MILLIDARCY
    return {"box": plane.box, "shape": shape, "diagonal": [rounded(logarithm(values)) for values in diagonal]}


def fine_flow(folder: Path) -> Packed | None:
    """The latest reconstructed time, if there is one. Of a 3D grid, the middle slice across its fewest voxels."""
    paths = layout.numbered(folder / layout.FINE)
    if not paths:
        return None
    with open_fields(paths[-1]) as file:
        edges, counts = [file[f"edges_{axis}"][()] for axis in "xyz"], file["pressure"].shape[::-1]
        across = 2 - int(np.argmin(counts[::-1]))
        axes, middle = [axis for axis in range(3) if axis != across], counts[across] // 2
        strides = [-(-count // _MOST_SIDE) for count in counts]
        chosen = tuple(middle if axis == across else slice(None, None, strides[axis]) for axis in (2, 1, 0))
        speeds = (np.linalg.norm(file[name][chosen], axis=-1).T for name in ("coarse_velocity", "velocity"))
        coarse, fine = (rounded(logarithm(speed * 86400)) for speed in speeds)
        position = edges[across][middle : middle + 2].mean()
        return {
            "time": float(file.attrs["time"]),
            "label": f"{'xyz'[across]} = {position:.7g} m" if file.attrs["dimension"] == 3 else "",
            "axes": axes,
            "edges": [exact(np.append(edges[axis][: -1 : strides[axis]], edges[axis][-1]), "f8") for axis in axes],
            "coarse": coarse,
            "fine": fine,
            "pressure": rounded(file["pressure"][chosen].T),
        }
