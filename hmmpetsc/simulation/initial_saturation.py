"""The saturation of each control volume at time 0.

A contact, a grid and a formula that jumps are averaged over the volume's pores, so that the volume of each phase in
place is right on any mesh. A continuous formula is taken at the volume's centre.
"""

from collections.abc import Callable

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import saturation_for_unknown, unknown_for_capillary_pressure, unknown_for_saturation
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model.curve_tables import sample_curves
from hmmpetsc.model.equilibrium import Profile, mean_saturations, saturations_at
from hmmpetsc.model.fields import Field, Grid
from hmmpetsc.model.formula import can_jump
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.shapes import Shapes, Template

_BATCH = 2000
"""Cells at a time."""
_SAMPLE_DIVISIONS = {2: 8, 3: 2}
"""Along each edge of a template's small simplices, by dimension."""
_STEP_INSIDE = 1e-6
"""A field is tried so far within a cell's corners, which may lie on its jump."""
_SAME_SATURATION = 1e-12
_SAME_VOLUME = 1e-10
"""As a fraction of the pore volume."""
_CLOSE_TO_MEANS = 0.15
"""If some saturation is further off, the mesh does not resolve the transition zone."""
_MOST_BISECTIONS = 50

_PieceMeans = Callable[[Floats, Ints], Floats]
"""From the frames and the numbers of some cells to the (cells, pieces) mean saturations."""


def initial_unknowns(problem: Problem, operator: FlowOperator, shapes: Shapes, volumes: Ints) -> Floats:
    """The saturation unknown of some owned volumes. Raises InputError, on this rank alone, if a formula fails."""
    centres = operator.graph.centres[volumes]
    initial = problem.initial
    piece_means: _PieceMeans | None = None
    if isinstance(initial, Equilibrium):
        capillary_pressure = _capillary_pressure_at_rest(problem, initial)
        u = unknown_for_capillary_pressure(operator.curves, volumes, capillary_pressure(centres))
        if any(problem.fluids.gravity) and problem.fluids.wetting.density != problem.fluids.nonwetting.density:
            piece_means = _means_at_rest(capillary_pressure, capillary_profiles(operator), shapes)
            if operator.graph.local_curves is not None:
                piece_means = _local_means_at_rest(capillary_pressure, operator, shapes)
    else:
        u = unknown_for_saturation(operator.curves, volumes, initial.at(centres))
        if isinstance(initial, Grid) or can_jump(initial):
            piece_means = _means_of_field(initial, shapes.template)
    if piece_means is None:
        return u

    # The centre's u stays where it is as good. It also has the right Pc where the saturation does not tell that.
    means = _volume_means(piece_means, shapes, volumes, operator.graph.partition.local)
    differs = np.abs(means - saturation_for_unknown(operator.curves, volumes, u)) > _SAME_SATURATION
    u[differs] = unknown_for_saturation(operator.curves, volumes[differs], means[differs])
    return u


def brought_to_rest(problem: Problem, equilibrium: Equilibrium, operator: FlowOperator, u: Floats) -> Floats:
    """Collective. In place of the (owned,) u of the means, that of a state at rest, if there is one close to them.

    A dual volume is not centred on its vertex, so the means over a transition zone would at first move a little. The
    curves' values at the vertices do not. The contact is shifted so that they hold the same volume of each phase.
    """
    graph = operator.graph
    volumes = np.arange(graph.partition.owned)
    means = saturation_for_unknown(operator.curves, volumes, u)
    pressure = _capillary_pressure_at_rest(problem, equilibrium)(graph.centres[volumes])
    profiles = capillary_profiles(operator)
    owned = slice(graph.subvolumes.start[graph.partition.owned])
    volume_of = graph.volume_of_subvolumes()[owned]
    pores = graph.pore_volume[volume_of] * graph.subvolumes.pore_fraction[owned]
    of_types = [graph.subvolumes.rock_type[owned] == number for number in range(len(profiles))]

    def surplus(shift: float) -> float:
        """Of the wetting phase, in m³."""
        if graph.local_curves is None:
            by_type = zip(profiles, of_types, strict=True)
            held = [pores[of] @ saturations_at(each, pressure[volume_of[of]] + shift) for each, of in by_type]
        else:
            held = [graph.pore_volume @ _saturations_at(operator, volumes, pressure + shift)]
        return float(reduced(operator.comm, sum(held) - graph.pore_volume @ means))

    allowed = _SAME_VOLUME * operator.total_pore_volume
    high = abs(operator.law.density_w - operator.law.density_n) * graph.gravity * graph.typical_height
    low = -high
    for _ in range(_MOST_BISECTIONS):
        shift = (low + high) / 2
        error = surplus(shift)
        if abs(error) <= allowed:
            at_rest = unknown_for_capillary_pressure(operator.curves, volumes, pressure + shift)
            change = np.abs(saturation_for_unknown(operator.curves, volumes, at_rest) - means)
            return at_rest if reduced(operator.comm, change.max(initial=0), MPI.MAX) <= _CLOSE_TO_MEANS else u
        low, high = (shift, high) if error > 0 else (low, shift)
    return u


def capillary_profiles(operator: FlowOperator) -> list[Profile]:
    """That of each rock type."""
    return [Profile.of(sample_curves(curves, operator.model.fluids)) for curves in operator.model.rock_types]


def ends_of_curves(operator: FlowOperator) -> Floats:
    """(local sub-volumes, 4): the entry pressure and the highest Pc in Pa, and the saturations at those two."""
    local = operator.graph.local_curves
    types = operator.model.rock_types if local is None else local.rock_curves
    profiles = [Profile.of(sample_curves(curves, operator.model.fluids)) for curves in types]
    ends = np.array([[*each.pressure[[0, -1]], *each.saturation[[0, -1]]] for each in profiles])
    if local is None:
        return ends[operator.graph.subvolumes.rock_type]
    if local.tables is not None:
        of_tables = np.hstack([local.tables.pressure[:, [-1, 0]], local.tables.saturation[:, [-1, 0]]])
        ends = np.concatenate([ends, of_tables])
    ends = ends[local.source]
    ends[:, :2] *= local.pressure_factor[:, None]
    return ends


def _capillary_pressure_at_rest(problem: Problem, equilibrium: Equilibrium) -> Callable[[Floats], Floats]:
    return lambda points: equilibrium.capillary_pressure_at(points, problem.fluids, problem.mesh)


def _volume_means(piece_means: _PieceMeans, shapes: Shapes, volumes: Ints, local_count: int) -> Floats:
    """The mean of each of the volumes. It is NaN for one that has no shape."""
    is_wanted = np.zeros(local_count, dtype=bool)
    is_wanted[volumes] = True
    cells = np.flatnonzero(is_wanted[shapes.volume].any(axis=1))
    means = np.empty((len(cells), shapes.volume.shape[1]))
    for first in range(0, len(cells), _BATCH):
        batch = cells[first : first + _BATCH]
        means[first : first + _BATCH] = piece_means(shapes.frames(batch), batch)

    volume = shapes.volume[cells].ravel()
    # A volume without pores takes the plain mean of its pieces.
    weight = shapes.weight[cells].ravel() + TINY
    with np.errstate(invalid="ignore"):
        return (sum_by(volume, weight * means.ravel(), local_count) / sum_by(volume, weight, local_count))[volumes]


def _local_means_at_rest(
    capillary_pressure: Callable[[Floats], Floats], operator: FlowOperator, shapes: Shapes
) -> _PieceMeans:
    """Where each volume has curves of its own, a piece is sampled if its cell's corners differ in saturation."""
    template = shapes.template
    piece_count, _, _, frame_size = template.simplices.shape
    samples = (sample_points(frame_size - 1, _SAMPLE_DIVISIONS[frame_size - 1]) @ template.simplices).reshape(
        piece_count, -1, frame_size
    )

    def piece_means(frames: Floats, cells: Ints) -> Floats:
        at_frames = capillary_pressure(frames)
        at_corners = at_frames @ template.corners.T
        volumes = shapes.volume[cells].astype(np.int64)
        result, driest = (
            _saturations_at(operator, volumes, np.broadcast_to(pressure[:, None], volumes.shape))
            for pressure in (at_corners.min(axis=1), at_corners.max(axis=1))
        )
        cell, piece = np.nonzero(result != driest)
        pressures = np.einsum("nsa,na->ns", samples[piece], at_frames[cell])
        of_samples = np.broadcast_to(volumes[cell, piece, None], pressures.shape)
        result[cell, piece] = _saturations_at(operator, of_samples, pressures).mean(axis=1)
        return result

    return piece_means


def _saturations_at(operator: FlowOperator, volumes: Ints, pressure: Floats) -> Floats:
    """Those of some volumes at these capillary pressures. All three have one shape."""
    u = unknown_for_capillary_pressure(operator.curves, volumes.flatten(), pressure.ravel())
    return saturation_for_unknown(operator.curves, volumes.flatten(), u).reshape(volumes.shape)


def _means_at_rest(
    capillary_pressure: Callable[[Floats], Floats], profiles: list[Profile], shapes: Shapes
) -> _PieceMeans:
    template = shapes.template
    piece_count, simplex_count, corner_count, _ = template.simplices.shape

    def piece_means(frames: Floats, numbers: Ints) -> Floats:
        rock_type = shapes.rock_type[numbers]
        at_frames = capillary_pressure(frames)
        at_corners = at_frames @ template.corners.T
        result = np.empty((len(frames), piece_count))
        for number in np.unique(rock_type):
            cells = np.flatnonzero(rock_type == number)
            wettest = saturations_at(profiles[number], at_corners[cells].min(axis=1))
            result[cells] = wettest[:, None]
            varying = cells[wettest != saturations_at(profiles[number], at_corners[cells].max(axis=1))]
            levels = np.einsum("psca,na->npsc", template.simplices, at_frames[varying])
            means = mean_saturations(profiles[number], np.sort(levels.reshape(-1, corner_count), axis=1))
            result[varying] = means.reshape(-1, piece_count, simplex_count).mean(axis=2)
        return result

    return piece_means


def _means_of_field(field: Field, template: Template) -> _PieceMeans:
    """A cell is sampled closely only if the field differs among its corners and its centre."""
    piece_count, _, _, frame_size = template.simplices.shape
    dim = frame_size - 1
    centre = template.corners.mean(axis=0, keepdims=True)
    probes = np.concatenate([centre, template.corners + _STEP_INSIDE * (centre - template.corners)])
    samples = (sample_points(dim, _SAMPLE_DIVISIONS[dim]) @ template.simplices).reshape(-1, frame_size)

    def values_at(weights: Floats, frames: Floats) -> Floats:
        return field.at((weights @ frames).reshape(-1, dim)).reshape(len(frames), len(weights))

    def piece_means(frames: Floats, numbers: Ints) -> Floats:
        probed = values_at(probes, frames)
        result = probed[:, :1].repeat(piece_count, axis=1)
        varies = np.ptp(probed, axis=1) > 0
        by_piece = values_at(samples, frames[varies]).reshape(-1, piece_count, len(samples) // piece_count)
        result[varies] = by_piece.mean(axis=2)
        return result

    return piece_means
