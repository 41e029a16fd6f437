"""Pores in rock of zero permeability, which a dual volume mixes with those that the flow reaches."""

import numpy as np

from hmmpetsc.core.tensors.stacks import diagonal
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.model.facies import rock_at
from hmmpetsc.model.regions import Regions
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_SAMPLES = 20_000
"""Over all ranks."""


def share_of_dead_pores(volumes: CoarseVolumes, regions: Regions) -> float:
    """Collective. The share of all pores that lie in dead rock, and at a vertex that conducts. It is a sample's."""
    mesh = volumes.mesh
    conducts = volumes.graph.partition.with_ghosts(volumes.graph.total_transmissibility) > 0
    count = _SAMPLES // mesh.comm.size if mesh.own_cell_count else 0
    random = np.random.default_rng(0)
    cells = random.integers(max(mesh.own_cell_count, 1), size=count)
    barycentric = random.dirichlet(np.ones(mesh.dim + 1), count)
    points = np.einsum("na,nak->nk", barycentric, mesh.corners[cells])
    with collective_errors(mesh.comm):
        rock = rock_at(regions, regions.membership_in_cells(mesh.base_cells[cells], points), points)
    pores = rock.porosity * mesh.cell_volumes[cells] * mesh.own_cell_count
    is_mixed = ~diagonal(rock.permeability).any(axis=1) & conducts[mesh.cells[cells, barycentric.argmax(axis=1)]]
    mixed, total = reduced(mesh.comm, [pores[is_mixed].sum(), pores.sum()])
    return float(mixed / (total + TINY))
