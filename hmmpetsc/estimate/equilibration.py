"""The equilibrated flux u: continuous across every face, and with the scheme's own net outflow from each dual volume.

The kernels hold it as Darcy's flux plus a correction, u = −K_eff Ṽ + δ, each given by what leaves through the faces of
the pieces. Darcy's flux is constant on a piece and so has no net outflow. δ is found in three steps.

1. On the dual faces u is known from `dual_faces`, and δ is the difference.
2. On a cell face, the Darcy fluxes of the two sides disagree. δ makes up for that, most of it on the side that conducts
   better. On a boundary without a pressure, δ makes u the given inflow.
3. Each piece then lacks some of the net outflow that it should have. A potential on the patch, from `laplacian`,
   drives the least flux through the cell faces that supplies it.

So each dual volume is equilibrated by itself, without any system over the whole mesh.
"""

from collections.abc import Sequence

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import dot, times
from hmmpetsc.core.tensors.vectors import scaled, unsigned
from hmmpetsc.estimate.batch import EQUATIONS, PieceFlow
from hmmpetsc.estimate.driving_force import PieceForces
from hmmpetsc.estimate.laplacian import PatchFactors, solve_in_place
from hmmpetsc.estimate.patches import INFLOW_LINK, INNER_LINK, PRESSURE_LINK, Patches, PatchLinks
from hmmpetsc.flow.columns import TOTAL, WETTING


@fastmath
def start_equilibration(flow: PieceFlow, piece: int, forces: PieceForces, dim: int) -> None:
    """Step 1 for one piece of a batch: the Darcy flux through each of its faces, and δ on its dual faces.

    With the piece's volume v, the outward area vectors are

        dual face k     v (∇φ_k + Σ_l ∇φ_l)
        cell face k     −(d + 1) v ∇φ_k
    """
    darcy_flux = scaled(-1.0, times(forces.permeability, forces.new_in_series))
    gradients = forces.hat_gradients
    projections = (
        forces.volume * dot(darcy_flux, gradients[0]),
        forces.volume * dot(darcy_flux, gradients[1]),
        forces.volume * dot(darcy_flux, gradients[2]),
    )
    projection_sum = projections[0] + projections[1] + projections[2]
    imbalance = flow.imbalance[piece]
    for k in range(dim):
        on_dual_face = projections[k] + projection_sum
        correction = flow.correction_on_dual_faces[k, piece] - on_dual_face
        flow.darcy_on_dual_faces[k, piece] = on_dual_face
        flow.darcy_on_cell_faces[k, piece] = -(dim + 1) * projections[k]
        flow.correction_on_dual_faces[k, piece] = correction
        imbalance -= correction
    flow.imbalance[piece] = imbalance


@fastmath
def equilibrate_patch(
    patches: Patches, factors: PatchFactors, vertex: int, inflows: Floats, flows: Sequence[PieceFlow], offset: int
) -> None:
    """Steps 2 and 3 for both equations: δ on the cell faces of the pieces of one vertex.

    inflows   (d × boundary faces, 2)   [TOTAL, WETTING], in m³/s, by `PatchLinks.inflow_row`
    flows     the batch, after step 1; written to
    offset    where the patch's pieces start in the batch; unsigned
    """
    size = patches.start[vertex + unsigned(1)] - patches.start[vertex]
    _make_continuous(patches.links, vertex, inflows, flows, offset)
    solve_in_place(factors, vertex, size, flows[TOTAL].imbalance[offset:], flows[WETTING].imbalance[offset:])
    _add_potential_flow(patches.links, vertex, flows, offset)


@fastmath
def _make_continuous(links: PatchLinks, vertex: int, inflows: Floats, flows: Sequence[PieceFlow], offset: int) -> None:
    """Step 2. What δ takes out of a piece comes off that piece's imbalance."""
    for link in range(links.start[vertex], links.start[vertex + unsigned(1)]):
        kind = links.kind[link]
        piece = offset + links.piece[link]
        face = links.face[link]
        other_piece = offset + links.other_piece[link]
        other_face = links.other_face[link]
        own_fraction = links.own_fraction[link]
        for equation in range(EQUATIONS):
            flow = flows[equation]
            darcy = flow.darcy_on_cell_faces[face, piece]
            if kind == INNER_LINK:
                # Both fluxes count outwards, so their sum is the jump.
                jump = darcy + flow.darcy_on_cell_faces[other_face, other_piece]
                correction = -own_fraction * jump
                other_correction = (own_fraction - 1) * jump
                flow.correction_on_cell_faces[other_face, other_piece] = other_correction
                flow.imbalance[other_piece] -= other_correction
            elif kind == PRESSURE_LINK:
                correction = 0.0
            elif kind == INFLOW_LINK:
                correction = -darcy - inflows[links.inflow_row[link], equation]
            else:
                correction = -darcy
            flow.correction_on_cell_faces[face, piece] = correction
            flow.imbalance[piece] -= correction


@fastmath
def _add_potential_flow(links: PatchLinks, vertex: int, flows: Sequence[PieceFlow], offset: int) -> None:
    """The end of step 3: add T (y_p − y_q) to δ on each link."""
    for link in range(links.start[vertex], links.start[vertex + unsigned(1)]):
        kind = links.kind[link]
        piece = offset + links.piece[link]
        face = links.face[link]
        other_piece = offset + links.other_piece[link]
        other_face = links.other_face[link]
        transmissibility = links.transmissibility[link]
        for equation in range(EQUATIONS):
            flow = flows[equation]
            potential = flow.imbalance
            if kind == INNER_LINK:
                flux = transmissibility * (potential[piece] - potential[other_piece])
                flow.correction_on_cell_faces[face, piece] += flux
                flow.correction_on_cell_faces[other_face, other_piece] -= flux
            elif kind == PRESSURE_LINK:
                flow.correction_on_cell_faces[face, piece] += transmissibility * potential[piece]
