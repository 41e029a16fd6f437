import numpy as np
import pytest

from hmmpetsc.estimate.laplacian import factorise, solve_in_place
from hmmpetsc.estimate.patches import CLOSED_LINK, INNER_LINK, PRESSURE_LINK, Patches, PatchLinks


def ring(transmissibilities, last_kind):
    """One patch of three pieces in a ring, and a fourth link that leads from the first piece out of the mesh."""
    links = PatchLinks(
        start=np.array([0, 4], np.uint64),
        kind=np.array([INNER_LINK] * 3 + [last_kind], np.uint8),
        piece=np.array([0, 1, 2, 0], np.uint16),
        face=np.zeros(4, np.uint8),
        other_piece=np.array([1, 2, 0, 0], np.uint16),
        other_face=np.zeros(4, np.uint8),
        inflow_row=np.zeros(4, np.uint32),
        transmissibility=transmissibilities,
        own_fraction=np.zeros(4),
    )
    return Patches(np.array([0, 3], np.uint64), np.arange(3, dtype=np.uint32), np.full(3, 1 / 3), links)


@pytest.mark.parametrize("last_kind, outlet", [(PRESSURE_LINK, 2.0), (CLOSED_LINK, 0.0)])
def test_the_potentials_drive_the_wanted_outflows_also_on_a_closed_patch(last_kind, outlet):
    a, b, c = 1.0, 1e-5, 3.0
    matrix = np.array([[a + c + outlet, -a, -c], [-a, a + b, -b], [-c, -b, b + c]])
    outflows = np.array([[1.0, -3.0, 2.0], [outlet, 1.0, -1.0]])
    factors = factorise(ring(np.array([a, b, c, outlet]), last_kind))
    potentials = outflows.copy()
    solve_in_place(factors, np.uint64(0), np.uint64(3), potentials[0], potentials[1])
    np.testing.assert_allclose(potentials @ matrix, outflows, atol=1e-12)
