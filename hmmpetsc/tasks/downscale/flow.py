"""Pressure and velocity on a fine grid, from the coarse fields of one output time after another."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.lattice import middles
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.lattice import interpolation
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.lattice_rock import LatticeRock
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.reader import Frame
from hmmpetsc.tasks.downscale.response import plain_response, response

FIELDS = ("saturation", "pressure", "velocity", "global_pressure")
"""What a frame must hold."""
_BATCH = 300_000


class Reconstruction:
    """Keeps each voxel's response for as long as the mesh round it stays as fine. The ranks share the cell problems."""

    def __init__(self, problem: Problem, edges: tuple[Floats, ...], comm: MPI.Comm) -> None:
        self._problem, self._edges, self._comm = problem, edges, comm
        self._axes = [middles(axis) for axis in edges]
        self._rock = LatticeRock(problem, self._axes)
        count, dim = self._rock.points.shape
        self._levels, self._response = np.full(count, np.nan), np.zeros((count, dim + 1, dim))

    def of(self, frame: Frame) -> FineFlow:
        """Collective."""
        onto_grid = interpolation(frame.points, frame.cells, self._axes)
        inside = onto_grid.inside
        if not inside.any():
            raise InputError("region: the middle of no voxel lies in the mesh. Choose another region, or more cells")
        saturation, pressure, velocity = (onto_grid(frame[name]) for name in FIELDS[:3])
        corners = onto_grid.vertices[inside]
        sides, rises = (np.diff(values[corners], axis=1) for values in (frame.points, frame["global_pressure"]))
        levels = np.zeros(len(inside))
        levels[inside] = self._mesh_levels(sides)
        self._update(levels, inside & (levels != self._levels))
        force = -np.outer(self._rock.density(saturation), self._problem.fluids.gravity)
        force[inside] += np.linalg.solve(sides, rises[..., None])[..., 0]
        fine = (
            pressure + np.einsum("ni,ni->n", self._response[:, -1], force),
            np.einsum("nai,ni->na", self._response[:, :-1], velocity),
            self._rock.permeability(inside),
        )
        shape = [len(axis) for axis in self._axes]
        arrays = (each.reshape(*shape, *each.shape[1:]) for each in (*fine, saturation, pressure, velocity))
        return FineFlow(frame.time, self._edges, *arrays)

    def _mesh_levels(self, sides: Floats) -> Floats:
        """How often the base mesh's typical spacing is halved in these cells."""
        volumes = np.abs(np.linalg.det(sides / self._problem.mesh.spacing))
        return np.floor(0.4 - np.log2(volumes) / sides.shape[1])

    def _update(self, levels: Floats, stale: Flags) -> None:
        comm, voxel = self._comm, np.array([np.diff(axis).mean() for axis in self._edges])
        self._response[stale] = 0.0
        with collective_errors(comm):
            for tensor, rows in self._rock.permeabilities(stale):
                for level in np.unique(levels[rows]):
                    own = np.array_split(rows[levels[rows] == level], comm.size)[comm.rank]
                    spacing = self._spacing(tensor, level)
                    for batch in (own[start : start + _BATCH] for start in range(0, len(own), _BATCH)):
                        self._response[batch] = (
                            plain_response(tensor.dim)
                            if spacing is None
                            else response(self._problem, tensor, self._rock.points[batch], spacing, voxel)
                        )
        self._response[stale] = reduced(comm, self._response[stale])
        self._levels[stale] = levels[stale]

    def _spacing(self, tensor: Tensor, level: float) -> Floats | None:
        """The scale below which the run saw nothing of the rock, or None if it saw all."""
        mesh, settings = self._problem.mesh, self._problem.multiscale
        spacing = mesh.spacing / 2**level
        if tensor.is_constant:
            return None
        if tensor.period:
            return spacing if settings.enabled else None
        if settings.enabled and settings.window:
            spacing = np.maximum(spacing, settings.window)
        if tensor.edges and (spacing < [0.6 * np.diff(axis).min() for axis in tensor.edges]).all():
            return None
        return np.minimum(spacing, mesh.upper - mesh.lower)
