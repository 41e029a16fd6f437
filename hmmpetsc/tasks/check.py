"""Setting a case up as a run does, so that `hmmpetsc check` comes to the run's verdict. No step is taken."""

from contextlib import closing
from dataclasses import replace

from hmmpetsc.model.problem import Problem
from hmmpetsc.model.settings import AdaptSettings, EstimatorSettings
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.start import start_loop


def try_set_up(problem: Problem, adapts: bool = False) -> list[str]:
    """On this rank alone: make the control volumes and solve for the first pressure. Returns the run's first warnings.

    Raises InputError or SolverError where a run would before its first step.
    """
    if not adapts:
        problem = replace(problem, adapt=AdaptSettings(), estimator=EstimatorSettings(enabled=False))
    with closing(start_loop(problem, MPI.COMM_SELF)) as loop:
        return loop.warnings
