"""What a mesh has to tell the user of rock that it is too coarse for."""

from collections.abc import Iterator

import numpy as np

from hmmpetsc.flow.columns import PRESSURE, TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.simulation.initial_saturation import ends_of_curves
from hmmpetsc.simulation.remarks import Remark
from hmmpetsc.volumes.coarse.dead_pores import share_of_dead_pores
from hmmpetsc.volumes.coarse.directions.seepage import seeping_vertices
from hmmpetsc.volumes.coarse.lost_seals import has_lost_seal
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.coarse.outlines import unseen_shares
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.window_curves import LaidCurves

_LARGEST_SEALED_OFF_SHARE = 0.02
_REMEDY = 'Raise mesh.cells, set mesh.follow_layers if the barriers are layers, or set solver.scale = "fine"'
_MOST_MIXED_FACTORS = 1.25
_LARGEST_DEAD_SHARE = 0.1
_GATHERED = 0.5
"""A phase has reached the ends of the laminae if its saturation there is this fraction of its mean."""
_MOST_THROUGH_SEALS = 0.05
"""As a fraction of the flow that enters the model."""
_TRACE = 1e-3
"""A phase with less fractional flow counts as absent."""
_LARGEST_UNSEEN_SHARE = 0.25
"""A band of which more lies in other cells is under a cell thick, and its own cells no longer join up."""


def sealed_off_remarks(volumes: CoarseVolumes, pore_volume: float) -> Iterator[Remark]:
    share = volumes.sealed_off_pore_volume / pore_volume
    if share > _LARGEST_SEALED_OFF_SHARE:
        yield Remark(
            "sealed-off pores",
            f"{100 * share:.2g} % of the pores lie in compartments that are too narrow to have vertices of their own, "
            f"and count as open to their neighbours. {_REMEDY}",
        )
    for name in volumes.sealed_off_wells:
        yield Remark(
            f"sealed-off {name}",
            f"well {name!r} passes a compartment that is too narrow to have vertices of its own, and is open to its "
            f"neighbours there instead. {_REMEDY}",
        )


def mixed_factors_warning(ratio: float) -> str | None:
    """For `Discretiser.mixed_factors`."""
    if ratio <= _MOST_MIXED_FACTORS:
        return None
    return (
        "rock.leverett: without cell problems a vertex takes the mean capillary pressure of its cells, from which "
        f"some differ by a factor of {ratio:.2g}. Tight rock then holds back too little. "
        'Set multiscale.enabled = true, or solver.scale = "fine"'
    )


def capillary_warnings(volumes: CoarseVolumes, rocks: RockMap, laid: LaidCurves | None, levels: int) -> Iterator[str]:
    """Collective. Of rock whose capillary pressure the mesh cannot honour. `levels` are those of the adaptation."""
    mesh = volumes.mesh
    for number, share in unseen_shares(mesh, rocks, volumes.is_parted).items():
        if share / 2**levels > _LARGEST_UNSEEN_SHARE:
            yield (
                f"rock.region.{number}: it has a capillary pressure of its own, but is thinner than the cells. A fluid "
                "that it should hold back may pass between those that stand for it. Raise mesh.cells or adapt.levels"
            )
    if has_lost_seal(volumes, rocks):
        yield (
            "rock: a layer of high capillary pressure parts the model, or covers an outlet, and is too thin for this "
            'mesh. A fluid that it should hold back may pass. Raise mesh.cells, or check with solver.scale = "fine"'
        )
    if laid and isinstance(mesh.base, LayeredBox) and mesh.comm.allreduce(bool(laid.windows.is_on_dips.any())):
        yield (
            "mesh.follow_layers: the rock has laminae that dip across its layers, and on this mesh no fluid can drift "
            "along them. Set it false"
        )


def dead_pores_warning(volumes: CoarseVolumes, rocks: RockMap) -> str | None:
    """Collective."""
    share = share_of_dead_pores(volumes, rocks.rules.regions)
    if share <= _LARGEST_DEAD_SHARE:
        return None
    return (
        f"about {100 * share:.0f} % of the pores lie in rock of zero permeability that shares its vertices with open "
        'rock. Their fluid counts as movable. Give that rock no porosity, or set solver.scale = "fine"'
    )


def overrun_seals_warning(volumes: CoarseVolumes, result: StepResult) -> str | None:
    """Collective. A quick flow heaps gas up against a seal, in a layer that is too thin for a dual volume to show."""
    if volumes.seals is None:
        return None
    operator, graph = result.operator, volumes.graph
    subvolumes = graph.subvolumes_of_connections()
    sealed = np.flatnonzero(graph.subvolumes.rock_type[subvolumes[:, 0]] == volumes.seals.rock_type)
    ends = graph.connections.volumes[sealed]
    first, second = result.state.unknowns[ends, PRESSURE].T
    drop = first - second + operator.law.density_w * graph.connections.g_dx[sealed]
    upstream = np.where(drop > 0, ends[:, 0], ends[:, 1])
    has_gas = graph.partition.with_ghosts(fractional_flows(result.state.volume_properties))[upstream] < 1 - _TRACE
    entry_pressure = ends_of_curves(operator)[subvolumes[sealed, 0], 0]
    is_overrun = has_gas & (np.abs(drop) > np.abs(entry_pressure)) & (upstream < graph.partition.owned)
    through = reduced(operator.comm, np.abs(result.fluxes()[sealed[is_overrun], TOTAL]).sum())
    exchange = result.exchange_rates()
    if not 0 < _MOST_THROUGH_SEALS * (exchange.wetting_in + exchange.nonwetting_in) < through:
        return None
    return (
        "the flow's pressure drop across thin seals exceeds their entry pressure. On this mesh they may then hold back "
        'too much of the non-wetting fluid. Check with solver.scale = "fine"'
    )


def seepage_warning(volumes: CoarseVolumes, laid: LaidCurves | None, result: StepResult) -> str | None:
    """Collective. For the end of a run."""
    if laid is None or laid.directions is None:
        return None
    pores = volumes.graph.pore_volume
    amounts = np.array([pores * (1 - result.state.saturation), pores])
    is_seeping = seeping_vertices(volumes, laid.directions.tables)
    (at_ends, pores_at_ends), (total, all_pores) = reduced(
        volumes.mesh.comm, [amounts @ is_seeping, amounts.sum(axis=1)]
    )
    if at_ends * all_pores <= _GATHERED * total * pores_at_ends or at_ends <= _TRACE * pores_at_ends:
        return None
    return (
        "the non-wetting fluid has reached places where dipping laminae end, at a wall or at a closed "
        "side. They should trap it, but on this mesh it seeps across them, and in a long run most may escape. Shape "
        "the cells so that the laminae run along their diagonals, or resolve them"
    )
