from contextlib import closing

from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.coarse.discretisation import Discretiser
from run.testbed import flows


def coarse_graph(**tables):
    """The graph of `flows.problem(**tables)` on one rank. Its arrays outlive its mesh, and its partition does not."""
    with closing(Discretiser(flows.problem(**tables), MPI.COMM_SELF, Clock())) as discretiser:
        with closing(discretiser.on_base_mesh()) as discretisation:
            return discretisation.volumes.graph
