import numpy as np
import pytest

from hmmpetsc.estimate.reference import reference_piece
from run.testbed import flows
from run.testbed.manufactured import SCHEMES
from tests.solvers.test_newton import everything


@pytest.mark.parametrize("dim", [2, 3])
def test_a_piece_reproduces_constant_and_radial_fields(dim):
    piece, field = reference_piece(dim), np.arange(1.0, dim + 1)
    fluxes = np.concatenate([(field + field.sum()) / (dim + 1), -field])
    np.testing.assert_allclose(piece.means @ fluxes, np.tile(field, (len(piece.means), 1)), atol=1e-12)
    fluxes = np.concatenate([np.full(dim, 1 / (dim + 1)), np.zeros(dim)])
    np.testing.assert_allclose(piece.means @ fluxes, piece.simplices.mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_fluxes_are_continuous_and_balance_every_dual_volume(dim, scheme):
    with flows.opened(everything(dim, scheme)) as simulation:
        simulation.step()
        result, mesh = simulation.present, simulation.discretisation.mesh
        out = simulation.discretisation.estimator.outflows(result)
        across, small = mesh.neighbours(), 1e-11 * np.abs(out).max()
        for cell, vertices in enumerate(mesh.cells):
            for a, b in ((a, b) for a in range(dim + 1) for b in range(dim + 1) if a != b):
                np.testing.assert_allclose(out[cell, a, b - (b > a)], -out[cell, b, a - (a > b)], atol=small)
                if across[cell, b] >= 0:
                    other, face = divmod(across[cell, b], dim + 1)
                    corner = list(mesh.cells[other]).index(vertices[a])
                    theirs = out[other, corner, dim + face - (face > corner)]
                    np.testing.assert_allclose(out[cell, a, dim + b - (b > a)], -theirs, atol=small)

        net = np.column_stack([mesh.sum_corners(out[..., side].sum(axis=2)) for side in range(2)])
        net[:, 1] += result.operator.graph.pore_volume * result.saturation_change / result.step.length
        np.subtract.at(net, result.operator.wells.local_volume, result.well_flows.rates)
        np.testing.assert_allclose(net, 0, atol=1e-8)
