"""Cost against size and against ranks. All parts take about 15 minutes and 5 GB."""

import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.parallel.timing import Clock
from run.studies import peers
from run.studies.console import chosen_parts, print_table
from run.testbed import flows, references
from run.testbed.folders import summary
from run.testbed.numerics import order
from run.testbed.paths import ROOT, reference_case
from run.testbed.processes import mpiexec

GIVE_WAY = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100"}
"""Where there are more ranks than cores, a rank that waits must let the others work."""
GROWING_MESHES = {
    "spe10_layer": ([60, 220], [120, 440], [240, 880], [520, 1920]),
    "spe10_top6": ([30, 110, 3], [45, 165, 6], [80, 260, 11]),
}
RANK_COUNTS = (2, 4, 8, 16)
NO_CELL_PROBLEMS = "multiscale.enabled=false"


def start_probe(case: str, steps: int, *settings: str, ranks: int = 1) -> subprocess.Popen:
    """Start `scaling_probe` on one of the reference cases. A setting with a leading dash goes to PETSc."""
    command = [mpiexec(), "-n", str(ranks), sys.executable, "-m", "run.studies.scaling_probe"]
    command += [reference_case(case), str(steps), *settings]
    environment = os.environ | GIVE_WAY if ranks > os.cpu_count() else os.environ
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, cwd=ROOT)


def probe_result(process: subprocess.Popen) -> dict:
    """Wait for a probe. Its result gains `flow_seconds`, the time spent on the flow equations."""
    output, _ = process.communicate()
    result = json.loads(output.splitlines()[-1])
    return result | {"flow_seconds": result["stages"]["solve"] + result["stages"]["assembly"]}


def probe(case: str, steps: int, *settings: str, ranks: int = 1) -> dict:
    return probe_result(start_probe(case, steps, *settings, ranks=ranks))


def growth() -> None:
    """How the cost of a Newton iteration grows with the number of vertices, N."""
    header = ["vertices", "seconds per Newton iteration", "linear iterations per Newton iteration", "kB per vertex"]
    for case, meshes in GROWING_MESHES.items():
        rows = []
        for cells in meshes:
            result = probe(case, 2, f"mesh.cells={cells}", NO_CELL_PROBLEMS)
            vertices = result["vertices"]["final"]
            seconds = result["flow_seconds"] / result["newton_iterations"]
            linear_iterations = result["linear_iterations"] / result["newton_iterations"]
            kilobytes = result["megabytes"] * 1024**2 / 1000
            rows.append([vertices, seconds, linear_iterations, kilobytes / vertices])
        vertices, seconds, *_ = np.transpose(rows)
        print_table(f"{case}: N^{order(vertices, seconds):.2f}", header, rows)


def two_ranks() -> None:
    """What two ranks gain, against the most that the machine allows: the gain of two independent processes."""

    def row(stage, *arguments):
        key = f"{stage}_seconds"
        alone = probe(*arguments)[key]
        on_two_ranks = probe(*arguments, ranks=2)[key]
        pair = [start_probe(*arguments) for _ in range(2)]
        beside_another = np.mean([probe_result(process)[key] for process in pair])
        return [stage, alone, beside_another, on_two_ranks, 100 * beside_another / (2 * on_two_ranks)]

    rows = [
        row("pool", "spe10_top6", 0, "mesh.cells=[12,44,1]", "multiscale.resolution=10"),
        row("flow", "spe10_layer", 4, "mesh.cells=[240,880]", NO_CELL_PROBLEMS, "estimator.enabled=false"),
    ]
    print_table("Seconds", ["stage", "1 rank", "beside another process", "2 ranks", "share of the gain, %"], rows)


def many_ranks() -> None:
    """Counts that do not depend on there being a core for each rank."""
    rows = []
    for ranks in RANK_COUNTS:
        with tempfile.TemporaryDirectory() as folder:
            result = probe("spe10_layer", 2, "mesh.cells=[120,440]", f"-log_view=:{folder}/log", ranks=ranks)
            log = Path(folder, "log").read_text()
        iterations = [result["newton_iterations"], result["linear_iterations"]]
        megabytes_sent = largest_in_log(log, "MPI Msg Len") / 1e6
        reductions = round(largest_in_log(log, "MPI Reductions"))
        rows.append([ranks, *iterations, megabytes_sent, reductions, result["megabytes"]])
    header = ["ranks", "Newton", "linear", "MB sent by PETSc, busiest rank", "reductions", "MB per rank"]
    print_table("53,361 vertices, 2 steps", header, rows)


def largest_in_log(log: str, name: str) -> float:
    """The first column of a row in the output of `-log_view`, which is the largest value over the ranks."""
    return float(re.search(rf"^{name}.*?: +(\S+)", log, re.MULTILINE)[1])


def full() -> None:
    """All of SPE10 as a whole process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hmmpetsc", "run", reference_case("spe10_full")]
        cost = peers.timed([*command, "--output", folder, "--ranks", 2])
        result = summary(Path(folder))
    row = [cost.seconds, round(cost.megabytes), result["steps"], result["newton_iterations"], result["mass_error"]]
    print_table("spe10_full on 2 ranks", ["seconds", "MB, larger rank", "steps", "Newton", "mass error"], [row])


def sweep() -> None:
    """Newton's method and the fixed-point sweep, together and alone, on short and long steps."""
    solvers = {
        "Newton after the sweep": [],
        "Newton alone": ["-npc_snes_max_it=0"],
        "the sweep alone": ["-snes_type=nrichardson"],
    }
    rows = []
    for days in (20, 200):
        for name, options in solvers.items():
            result = probe("spe10_layer", 1000, f"time.step={days} day", "time.adaptive=false", *options)
            rows.append([days, name, result["newton_iterations"], result["failed_steps"], result["flow_seconds"]])
    print_table("spe10_layer", ["step in days", "solver", "iterations", "failed steps", "seconds"], rows)


def bandwidth() -> None:
    """The bytes of every array that an assembly reads or writes, counted once, against a copy of a large array."""
    source, target = np.ones((2, 50_000_000))
    copy_rate = (source.nbytes + target.nbytes) / least_seconds(lambda: np.copyto(target, source))
    problem = references.problem("spe10_layer", "mesh.cells=[360,1320]", NO_CELL_PROBLEMS)
    with flows.opened(problem) as simulation:
        rates = assembly_rates(simulation.present)
    rows = [[name, rate / 1e9, 100 * rate / copy_rate] for name, rate in rates.items()]
    print_table(f"A copy moves {copy_rate / 1e9:.1f} GB/s", ["kernel", "GB/s", "share, %"], rows)


def assembly_rates(result) -> dict[str, float]:
    """Bytes per second of the residual and of the Jacobian, at the state of a `StepResult`."""
    operator = result.operator
    step = result.step
    assembler = Assembler(operator, Clock())
    # Each call has other unknowns than the last, or it would cost nothing.
    unknowns = itertools.cycle([result.state.owned_unknowns, result.state.owned_unknowns + [1, 1e-3]])
    linearisation = assembler.linearise(step, next(unknowns))
    evaluation = linearisation.evaluation

    arrays = [*operator.graph.connections, operator.graph.pore_volume]
    arrays += [operator.scaling.pore_volume, operator.scaling.stiffness]
    arrays += [step.old.saturation, step.inflows.by_volume]
    arrays += [*evaluation.state, evaluation.balance, evaluation.residual, evaluation.flux_per_transmissibility]
    residual_bytes = sum(array.nbytes for array in arrays)
    arrays += [linearisation.blocks, linearisation.pressure_matrix]
    arrays += [operator.pattern.of_connections, operator.pattern.row_start]
    jacobian_bytes = sum(array.nbytes for array in arrays)
    return {
        "residual": residual_bytes / least_seconds(lambda: assembler.evaluate(step, next(unknowns))),
        "Jacobian": jacobian_bytes / least_seconds(lambda: assembler.linearise(step, next(unknowns))),
    }


def least_seconds(work) -> float:
    return min(timeit.repeat(work, repeat=7, number=1))


if __name__ == "__main__":
    for part in chosen_parts(__doc__, [growth, two_ranks, many_ranks, full, sweep, bandwidth]):
        part()
