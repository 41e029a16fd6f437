"""One measurement for `scaling`, in a process of its own. It prints one line of JSON, and runs under `mpiexec` too.

Its arguments are `CASE STEPS [KEY=VALUE ...] [-PETSC_OPTION=VALUE ...]`.
"""

import json
import resource
import sys
import time
from contextlib import closing
from dataclasses import replace

import petsc4py
from mpi4py import MPI


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def load_kernels(problem, comm: MPI.Comm) -> None:
    """Take a step on a tiny mesh, so that neither the time nor the memory measured counts start-up."""
    from hmmpetsc.model.settings import MultiscaleSettings
    from hmmpetsc.simulation.start import start_loop

    tiny_mesh = replace(problem.mesh, shape=(4,) * problem.mesh.dim)
    tiny = replace(problem, mesh=tiny_mesh, multiscale=MultiscaleSettings(enabled=False), wells=())
    with closing(start_loop(tiny, comm)) as simulation:
        simulation.step()


def measure(problem, steps: int, comm: MPI.Comm) -> dict:
    """The run's summary, with its times in s and the growth of its memory in MB. `stages` leaves out the set-up."""
    from hmmpetsc.simulation.start import start_loop

    megabytes_before = peak_megabytes()
    start = time.perf_counter()
    with closing(start_loop(problem, comm)) as simulation:
        end_of_setup = time.perf_counter()
        stages_of_setup = dict(simulation.clock.seconds)
        while simulation.steps < steps and not simulation.finished:
            simulation.step()
        stages = simulation.clock.seconds
        return simulation.summary() | {
            "setup_seconds": end_of_setup - start,
            "step_seconds": time.perf_counter() - end_of_setup,
            "stages": {name: stages[name] - stages_of_setup[name] for name in stages},
            "pool_seconds": comm.allreduce(stages["pool"], MPI.MAX),
            "megabytes": comm.allreduce(peak_megabytes() - megabytes_before, MPI.MAX),
        }


def main(case: str, steps: str, *arguments: str) -> None:
    petsc_words = []
    settings = []
    for argument in arguments:
        if argument.startswith("-"):
            petsc_words += argument.split("=", 1)
        else:
            settings.append(argument)
    # PETSc must have its options before an import of hmmpetsc starts it.
    petsc4py.init(["probe", *petsc_words])
    from hmmpetsc.case import load_case

    comm = MPI.COMM_WORLD
    problem = load_case(case, settings, comm).problem
    load_kernels(problem, comm)
    result = measure(problem, int(steps), comm)
    if comm.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
