"""What a mesh has to tell the user of rock that it is too coarse for."""

from collections.abc import Iterator

from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.simulation.remarks import Remark
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.coarse.outlines import unseen_shares
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.window_curves import LaidCurves

_LARGEST_SEALED_OFF_SHARE = 0.02
_REMEDY = 'Raise mesh.cells, set mesh.follow_layers if the barriers are layers, or set solver.scale = "fine"'
_MOST_MIXED_FACTORS = 1.25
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
    if laid and isinstance(mesh.base, LayeredBox) and mesh.comm.allreduce(bool(laid.windows.is_on_dips.any())):
        yield (
            "mesh.follow_layers: the rock has laminae that dip across its layers, and on this mesh no fluid can drift "
            "along them. Set it false"
        )
