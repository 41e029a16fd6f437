"""Where the mesh costs accuracy in the production. The estimate of the velocity says little of that on rough rock.

A dual volume has one saturation, and so mixes fluid that the rock keeps apart. That happens in two ways:

    spread     its pores are swept at different speeds. It is the variance of ln(speed), from the cell bases or from the
               calibration's flow
    smearing   a front reaches it at different times, through its neighbours and across its own length. It is the mean
               square of the step in ln(time of flight) over what flows in

Either matters only as far as the flood reaches the volume within the run, and what leaves it reaches a producer or an
outlet. So the error of a volume is taken as

    pore volume × (spread + c smearing) × reach from the inlets × (reach to the outlets)^¼

with the reaches of `influence`. Oil is produced as soon as it is displaced, so the way out counts for less than the way
in. The result has no scale of its own, and only ranks the volumes.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.adapt.influence import reach_within
from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.graph import VolumeGraph

_FRONT_SPEED = 4
"""A front runs about so many times as fast as the mean fluid, since it sweeps only a part of the pores."""
_SMEARING_WEIGHT = 0.3
"""c."""
_LARGEST_SMEARING = 2.0
_OUTLET_EXPONENT = 0.25
_SMOOTHING_PASSES = 3
"""Cells between two levels are the least accurate, so the mesh is refined in patches and not in single volumes."""
_ROUGH_SPREAD = 0.05
"""With this mean spread, these errors and those of the velocity count equally."""
_NEAR_ONE = 1 - 1e-12


class ProductionErrors(NamedTuple):
    shares: Floats
    """(owned,): of their sum over the whole mesh."""
    relevance: float
    """From 0 to 1: how far they should decide in place of the errors of the velocity."""


def production_errors(result: StepResult, spread: Floats, end_time: float) -> ProductionErrors:
    """Collective. `spread` is (owned,), and the run ends at this time in s.

    They are relevant where the rock is rough on the scale of the mesh, and the fluids move with the total flow. Where
    buoyancy or capillarity parts them, that flow does not tell where they go.
    """
    graph = result.operator.graph
    comm = graph.partition.comm
    if comm.allreduce(float(spread.sum())) == 0:
        return ProductionErrors(np.zeros(len(spread)), 0.0)
    reach = reach_within(result, _FRONT_SPEED * end_time)
    influence = graph.pore_volume * reach.from_inlets * reach.to_outlets**_OUTLET_EXPONENT
    errors = _smoothed(graph, influence * (spread + _SMEARING_WEIGHT * _smearing(result, reach.from_inlets)))

    total, weighted_spread, weight = reduced(comm, [errors.sum(), influence @ spread, influence.sum()])
    squared_spread = (weighted_spread / (weight + TINY)) ** 2
    relevance = squared_spread / (squared_spread + _ROUGH_SPREAD**2) * (1 - _segregated_share(result))
    return ProductionErrors(errors / (total + TINY), float(relevance))


def _smearing(result: StepResult, reach: Floats) -> Floats:
    graph = result.operator.graph
    log_time = graph.partition.with_ghosts(np.log(-np.log(reach.clip(TINY, _NEAR_ONE))))
    flux = result.fluxes()[:, TOTAL]
    i, j = graph.connections.volumes.T
    downstream = np.where(flux > 0, j, i)
    squares, inflow = (
        sum_by(downstream, np.abs(flux) * each, len(log_time)) for each in ((log_time[i] - log_time[j]) ** 2, 1)
    )
    return np.minimum(squares / (inflow + TINY), _LARGEST_SMEARING)[: len(reach)]


def _smoothed(graph: VolumeGraph, values: Floats) -> Floats:
    partition = graph.partition
    ends = graph.connections.volumes
    counts = 1 + np.diff(graph.adjacency.start)
    for _ in range(_SMOOTHING_PASSES):
        of_neighbours = sum_by(ends.ravel(), partition.with_ghosts(values)[ends[:, ::-1].ravel()], partition.local)
        values = (values + of_neighbours[: partition.owned]) / counts
    return values


def _segregated_share(result: StepResult) -> float:
    """The flux of the wetting phase that the total flux does not carry, over that of the phase which moves less."""
    operator = result.operator
    if not operator.has_gravity_or_capillarity:
        return 0.0
    connections = operator.graph.connections
    total, wetting = result.fluxes()[:, [TOTAL, WETTING]].T
    upstream = np.where(total > 0, *connections.subvolumes.T)
    carried = fractional_flows(result.state.subvolume_properties)[upstream] * total
    # Two ranks both hold a connection between them.
    weight = np.where(connections.volumes[:, 1] < operator.graph.partition.owned, 1.0, 0.5)
    segregated, *of_phases = reduced(operator.comm, np.abs([wetting - carried, wetting, total - wetting]) @ weight)
    return float(min(segregated / (min(of_phases) + TINY), 1.0))
