"""What a mesh has to tell the user of compartments that it is too coarse for."""

from collections.abc import Iterator

from hmmpetsc.simulation.remarks import Remark
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_LARGEST_SEALED_OFF_SHARE = 0.02
_REMEDY = 'Raise mesh.cells, set mesh.follow_layers if the barriers are layers, or set solver.scale = "fine"'
_MOST_MIXED_FACTORS = 1.25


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
