"""A graph of ten control volumes in a row, built by hand: no mesh, no cell problem and no case."""

from contextlib import closing, contextmanager

import numpy as np

from hmmpetsc.flow.operator import FlowModel, build_operator
from hmmpetsc.model.curves import CoreyRelPerm, RockCurves
from hmmpetsc.model.fluids import Fluid, Fluids
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.newton import StepSolver
from hmmpetsc.volumes.builder import Geometry, Links, Pieces, build_graph
from hmmpetsc.volumes.graph import Perforations

PORE_VOLUMES = np.array([2.0, 1, 3, 2, 2, 4, 1, 2, 3, 2])
TRANSMISSIBILITIES = 1e-12 * np.array([1, 4, 2, 0.5, 3, 1, 8, 2, 1])
"""From each volume to the next."""
WELL_INDEX, RATE, PRODUCER_PRESSURE, VISCOSITY = 5e-12, 1e-4, 1e7, 1e-3
LINEAR = RockCurves(CoreyRelPerm((1, 1)))
WELLS = (
    Well("in", 0.1, ((0, 0),), inject="wetting", rate=Schedule((0,), (RATE,))),
    Well("out", 0.1, ((0, 9),), pressure=Schedule((0,), (PRODUCER_PRESSURE,))),
)


@contextmanager
def column(comm, rock_types=(LINEAR,), type_of_volume=(0,) * 10, wells=WELLS, gravity=0.0):
    """The operator and its solver. The volumes are 1 m apart, and the first is the lowest."""
    first, stop = (10 * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    ghosts = np.array([number for number in (first - 1, stop) if 0 <= number < 10], np.int64)
    with closing(Partition.from_ghosts(comm, stop - first, ghosts)) as partition:
        numbers = partition.numbers
        centres = np.column_stack([np.zeros(len(numbers)), numbers])
        geometry = Geometry(centres, 5 * PORE_VOLUMES[first:stop], np.ones(2), np.array([0, -gravity]))
        pieces = Pieces(np.arange(len(numbers)), np.array(type_of_volume)[numbers], PORE_VOLUMES[numbers])
        upwards = np.argsort(numbers)
        links = Links(upwards[:-1], upwards[1:], TRANSMISSIBILITIES[numbers[upwards[:-1]]])
        perforations = Perforations(np.array([0, 1]), np.array([0, 9]), np.full(2, WELL_INDEX), np.zeros(2))
        graph = build_graph(partition, geometry, pieces, links, perforations if wells else None).graph
        fluids = Fluids(Fluid(VISCOSITY, 1000), Fluid(VISCOSITY, 700), (0, -gravity))
        operator = build_operator(graph, FlowModel(fluids, rock_types, wells=wells))
        with closing(StepSolver(operator, tolerance=1e-10, longest_step=1e4, clock=Clock())) as solver:
            yield operator, solver


def uniform_state(operator, saturation):
    return operator.state(np.tile([0.0, saturation], (operator.graph.partition.owned, 1)))


def check_flood(comm):
    """With straight curves and equal viscosities the volumes are stirred tanks in series, and resistances add up."""
    length = 2e4
    with column(comm) as (operator, solver):
        result = solver.solve_pressure(uniform_state(operator, 0), 0.0)
        expected = np.zeros(10)
        for number in range(5):
            result = solver.solve(result.state, number * length, (number + 1) * length).outcome
            for volume, pores in enumerate(PORE_VOLUMES):
                upstream = expected[volume - 1] if volume else 1.0
                expected[volume] = (pores * expected[volume] + RATE * length * upstream) / (pores + RATE * length)
        np.testing.assert_allclose(gather_rows(comm, result.state.saturation), expected, atol=1e-9)

        drops = RATE * VISCOSITY / np.array([WELL_INDEX, *TRANSMISSIBILITIES, WELL_INDEX])
        injector, *pressures = PRODUCER_PRESSURE + drops[::-1].cumsum()[::-1]
        np.testing.assert_allclose(gather_rows(comm, operator.wetting_pressure(result.state)), pressures, rtol=1e-9)
        np.testing.assert_allclose(result.well_flows.bottom_hole_pressure, [injector, PRODUCER_PRESSURE], rtol=1e-9)
        produced = RATE * expected[-1], RATE * (1 - expected[-1])
        np.testing.assert_allclose(result.exchange_rates(), [RATE, produced[0], 0, produced[1]], atol=1e-8 * RATE)


if __name__ == "__main__":
    check_flood(MPI.COMM_WORLD)
    print("agrees")
