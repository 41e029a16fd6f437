"""The pressure and the velocity on a fine grid, from the coarse fields of one output time after another.

At the middle of each voxel, with the coarse pressure p_H, global pressure P and total velocity U interpolated there,

    u = M U,        p = p_H + w · (∇P − ρ g).

The matrix M and the corrector w are the voxel's response, which the module `response` computes. ρ is the density of
the flowing mixture.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.lattice import Interpolation, interpolation
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.lattice_rock import LatticeRock
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.field_file import open_field_file
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.reader import Frame, Results
from hmmpetsc.tasks.downscale.response import (
    CORRECTOR_ROW,
    VELOCITY_ROWS,
    resolution_warning,
    responses,
    uniform_response,
)

_COARSE_FIELDS = ("saturation", "pressure", "velocity", "global_pressure")
_FIELDS_OF_LAMINAE = ("capillary_pressure", "capillary_limit")

_VOXELS_PER_BATCH = 300_000
"""The responses of so many are computed at a time, which bounds the memory."""
_LEVEL_ROUNDING = 0.4
"""Added to a cell's level before it is rounded down. Bisection gives levels in steps of 1 / d, which this never takes
to a whole number, so that rounding errors decide nothing."""
_RESOLVING_SPACING = 0.6
"""A mesh resolves a grid if its spacing is below this fraction of the smallest voxel: one half, with a margin."""
_OF_ONE_FLUID = (
    "the saturation is that of each lamina, but the velocity and the pressure vary within a window as for one fluid. "
    "Where both fluids flow, the more mobile one's laminae carry more than that"
)


class Downscaler:
    """Downscales the output times of one run onto one grid.

    A voxel's response costs cell problems, which the ranks divide among them. It depends on the rock and on how fine
    the mesh is there, so it is kept from one time to the next unless the mesh has changed its level.
    """

    def __init__(self, problem: Problem, edges: tuple[Floats, ...], comm: MPI.Comm) -> None:
        """`edges` holds the borders of the voxels along each axis, in m."""
        self.warnings: list[str] = []
        """Those that the flows so far have drawn, the same on every rank."""
        self._problem = problem
        self._edges = edges
        self._comm = comm
        self._axes = [middles(borders) for borders in edges]
        self._voxel_size = np.array([np.diff(borders).mean() for borders in edges])
        self._rock = LatticeRock(problem, self._axes)
        voxel_count, dim = self._rock.points.shape
        self._responses = np.zeros((voxel_count, dim + 1, dim))
        self._levels = np.full(voxel_count, np.nan)
        """The level of the mesh for which each response was computed. NaN where there is none yet."""

    @staticmethod
    def fields_needed(results: Results) -> tuple[str, ...]:
        """Those that a frame of these results must hold."""
        with open_field_file(results.field_files[0]) as file:
            return _COARSE_FIELDS + _FIELDS_OF_LAMINAE * ("capillary_limit" in file)

    def flow_at(self, frame: Frame) -> FineFlow:
        """Collective. The whole fine flow at the time of a frame, which must hold the `fields_needed`."""
        onto_grid = interpolation(frame.points, frame.cells, self._axes)
        inside = onto_grid.inside
        if not inside.any():
            raise InputError("region: the middle of no voxel lies in the mesh. Choose another region, or more cells")
        saturation = onto_grid(frame["saturation"])
        coarse_pressure = onto_grid(frame["pressure"])
        coarse_velocity = onto_grid(frame["velocity"])

        # For each voxel in the mesh: d edges of the cell that holds it, which lead from one corner to the next.
        corners = onto_grid.vertices[inside]
        cell_edges = np.diff(frame.points[corners], axis=1)
        self._update_responses(inside, cell_edges)

        pressure_rises = np.diff(frame["global_pressure"][corners], axis=1)
        potential_gradient = -np.outer(self._rock.density(saturation), self._problem.fluids.gravity)
        potential_gradient[inside] += np.linalg.solve(cell_edges, pressure_rises[..., None])[..., 0]
        pressure_detail = np.einsum("ni,ni->n", self._responses[:, CORRECTOR_ROW], potential_gradient)
        velocity = np.einsum("nai,ni->na", self._responses[:, VELOCITY_ROWS], coarse_velocity)
        return FineFlow(
            time=frame.time,
            edges=self._edges,
            pressure=self._on_grid(coarse_pressure + pressure_detail),
            velocity=self._on_grid(velocity),
            permeability=self._on_grid(self._rock.permeability(inside)),
            saturation=self._on_grid(self._fine_saturation(frame, onto_grid)),
            coarse_pressure=self._on_grid(coarse_pressure),
            coarse_velocity=self._on_grid(coarse_velocity),
        )

    def _fine_saturation(self, frame: Frame, onto_grid: Interpolation) -> Floats:
        """A vertex in the capillary limit gives each voxel the saturation that the voxel's curve has at its Pc."""
        at_corners = frame["saturation"][onto_grid.vertices]
        if "capillary_limit" in frame.fields:
            is_capillary = (frame["capillary_limit"][onto_grid.vertices] > 0) & onto_grid.inside[:, None]
            pressure = frame["capillary_pressure"][onto_grid.vertices]
            at_corners = self._rock.saturations_at(pressure, at_corners, is_capillary)
            if is_capillary.any() and _OF_ONE_FLUID not in self.warnings:
                self.warnings.append(_OF_ONE_FLUID)
        return (onto_grid.weights * at_corners).sum(axis=1)

    def _on_grid(self, values: Floats) -> Floats:
        """From (voxels, ...) to an array that is indexed [x, y] or [x, y, z] first."""
        grid_shape = [len(axis) for axis in self._axes]
        return values.reshape(*grid_shape, *values.shape[1:])

    def _update_responses(self, inside: Flags, cell_edges: Floats) -> None:
        """Collective. Compute the responses that are missing, or that belong to another level of the mesh."""
        levels = np.zeros(len(inside))
        levels[inside] = _mesh_levels(cell_edges, self._problem.mesh.spacing)
        is_stale = inside & (levels != self._levels)

        # Each rank fills its own part and leaves zeros in the rest, so that a sum brings them together.
        self._responses[is_stale] = 0.0
        with collective_errors(self._comm):
            for permeability, voxels in self._rock.permeabilities(is_stale):
                for level in np.unique(levels[voxels]):
                    self._fill_own_part(permeability, level, voxels[levels[voxels] == level])
        self._responses[is_stale] = reduced(self._comm, self._responses[is_stale])
        self._levels[is_stale] = levels[is_stale]

    def _fill_own_part(self, permeability: Tensor, level: float, voxels: Ints) -> None:
        """Compute this rank's part of the responses of some voxels that have one field of rock and one level."""
        own_voxels = np.array_split(voxels, self._comm.size)[self._comm.rank]
        spacing = _unresolved_scale(self._problem, permeability, level)
        if spacing is None:
            self._responses[own_voxels] = uniform_response(permeability.dim)
            return
        mesh = self._problem.mesh
        warning = resolution_warning(permeability, spacing, self._voxel_size, mesh.upper - mesh.lower)
        if warning and warning not in self.warnings:
            self.warnings.append(warning)
        for start in range(0, len(own_voxels), _VOXELS_PER_BATCH):
            batch = own_voxels[start : start + _VOXELS_PER_BATCH]
            points = self._rock.points[batch]
            self._responses[batch] = responses(self._problem, permeability, points, spacing, self._voxel_size)


def _mesh_levels(cell_edges: Floats, base_spacing: Floats) -> Floats:
    """(n,): how often the base mesh's typical spacing is halved in some cells, each given by (d, d) edges."""
    dim = len(base_spacing)
    relative_volumes = np.abs(np.linalg.det(cell_edges / base_spacing))
    halvings = -np.log2(relative_volumes) / dim
    return np.floor(halvings + _LEVEL_ROUNDING)


def _unresolved_scale(problem: Problem, permeability: Tensor, level: float) -> Floats | None:
    """(d,), in m: the lengths below which the run saw nothing of this rock. None if it has no detail to add."""
    mesh = problem.mesh
    multiscale = problem.multiscale
    spacing = mesh.spacing / 2**level
    if permeability.is_constant:
        return None
    if permeability.period:
        # Without the multiscale method, the run has taken the formula as it is.
        return spacing if multiscale.enabled else None
    if multiscale.enabled and multiscale.window:
        spacing = np.maximum(spacing, multiscale.window)
    if permeability.edges:
        smallest_voxel = np.array([np.diff(borders).min() for borders in permeability.edges])
        if (spacing < _RESOLVING_SPACING * smallest_voxel).all():
            return None
    return np.minimum(spacing, mesh.upper - mesh.lower)
