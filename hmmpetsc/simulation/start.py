"""Starting the time loop of a problem's scale."""

from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import StoredState


def start_loop(problem: Problem, comm: MPI.Comm, stored: StoredState | None = None) -> TimeLoop:
    """Collective. The loop at time 0, or at a stored state. The caller closes it."""
    # Importing a scale takes a tenth of a small run, so the other one is left out.
    if problem.solver.scale == "fine":
        from hmmpetsc.simulation.fine.loop import FineLoop

        return FineLoop(problem, comm, stored)
    from hmmpetsc.simulation.coarse.loop import CoarseLoop

    return CoarseLoop(problem, comm, stored)
