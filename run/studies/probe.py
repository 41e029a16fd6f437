"""One measurement in a process of its own: `probe.py CASE STEPS [KEY=VALUE ...] [-PETSC_OPTION=VALUE ...]`.

Prints one line of JSON. It runs under `mpiexec` too.
"""

import json
import resource
import sys
import time
from dataclasses import replace

import petsc4py
from mpi4py import MPI


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(case: str, steps: str, *settings: str) -> None:
    comm = MPI.COMM_WORLD
    petsc4py.init(["probe", *(word for each in settings if each.startswith("-") for word in each.split("=", 1))])
    from hmmpetsc.case import load_case
    from hmmpetsc.model.settings import MultiscaleSettings
    from hmmpetsc.simulation.loop import TimeLoop

    overrides = [each for each in settings if not each.startswith("-")]
    problem = load_case(case, overrides, comm).problem
    # A tiny run first loads every kernel, so that neither time nor memory counts start-up.
    tiny = replace(
        problem,
        mesh=replace(problem.mesh, shape=(4,) * problem.mesh.dim),
        multiscale=MultiscaleSettings(False),
        wells=(),
    )
    warm = TimeLoop(tiny, comm)
    warm.step()
    warm.close()

    before, started = megabytes(), time.perf_counter()
    simulation = TimeLoop(problem, comm)
    ready, setup = time.perf_counter(), dict(simulation.clock.seconds)
    while simulation.steps < int(steps) and not simulation.finished:
        simulation.step()
    result = simulation.summary() | {"setup_seconds": ready - started, "step_seconds": time.perf_counter() - ready}
    result["stages"] = {name: seconds - setup[name] for name, seconds in simulation.clock.seconds.items()}
    result["pool_seconds"] = comm.allreduce(simulation.clock.seconds["pool"], MPI.MAX)
    result["megabytes"] = comm.allreduce(megabytes() - before, MPI.MAX)
    simulation.close()
    if comm.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
