"""Cost against size and against ranks: `python -m run.studies.scaling [PART ...]`, about 15 minutes and 5 GB."""

import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.parallel.timing import Clock
from run.studies import peers
from run.studies.plots import table
from tests import flows

MPIEXEC = Path(sys.executable).with_name("mpiexec")
CROWDED = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100"}


def start(case: str, steps: int, *settings: str, ranks: int = 1) -> subprocess.Popen:
    command = [
        MPIEXEC,
        "-n",
        ranks,
        sys.executable,
        Path(__file__).with_name("probe.py"),
        peers.DATA / f"cases/{case}.toml",
        steps,
    ]
    environment = os.environ | (CROWDED if ranks > os.cpu_count() else {})
    return subprocess.Popen(list(map(str, [*command, *settings])), stdout=subprocess.PIPE, text=True, env=environment)


def finish(process: subprocess.Popen) -> dict:
    result = json.loads(process.communicate()[0].splitlines()[-1])
    return result | {"flow_seconds": result["stages"]["solve"] + result["stages"]["assembly"]}


def probe(*arguments, **options) -> dict:
    return finish(start(*arguments, **options))


def growth() -> None:
    series = {
        "spe10_layer": ([60, 220], [120, 440], [240, 880], [520, 1920]),
        "spe10_top6": ([30, 110, 3], [45, 165, 6], [80, 260, 11]),
    }
    for case, meshes in series.items():
        rows = []
        for cells in meshes:
            result = probe(case, 2, f"mesh.cells={cells}", "multiscale.enabled=false")
            vertices, iterations = result["vertices"]["final"], result["newton_iterations"]
            rows.append(
                [
                    vertices,
                    result["flow_seconds"] / iterations,
                    result["linear_iterations"] / iterations,
                    result["megabytes"] * 1024**2 / 1000 / vertices,
                ]
            )
        exponent = flows.order(*np.array(rows).T[:2])
        table(
            f"{case}: N^{exponent:.2f}",
            ["vertices", "seconds per Newton iteration", "linear iterations per Newton iteration", "kB per vertex"],
            rows,
        )


def two_ranks() -> None:
    rows = []
    work = {
        "pool_seconds": ("spe10_top6", 0, "mesh.cells=[12,44,1]", "multiscale.resolution=10"),
        "flow_seconds": (
            "spe10_layer",
            4,
            "mesh.cells=[240,880]",
            "multiscale.enabled=false",
            "estimator.enabled=false",
        ),
    }
    for key, arguments in work.items():
        alone, both = probe(*arguments)[key], probe(*arguments, ranks=2)[key]
        beside = np.mean([finish(process)[key] for process in [start(*arguments) for _ in range(2)]])
        rows.append([key.removesuffix("_seconds"), alone, beside, both, 100 * beside / (2 * both)])
    table("Seconds", ["stage", "1 rank", "beside another process", "2 ranks", "share of the gain, %"], rows)


def many_ranks() -> None:
    rows = []
    for ranks in (2, 4, 8, 16):
        with tempfile.TemporaryDirectory() as folder:
            result = probe("spe10_layer", 2, "mesh.cells=[120,440]", f"-log_view=:{folder}/log", ranks=ranks)
            log = Path(folder, "log").read_text()
        sent, reductions = (
            float(re.search(rf"^MPI {name}.*?: +(\S+)", log, re.M)[1]) for name in ("Msg Len", "Reductions")
        )
        rows.append(
            [
                ranks,
                result["newton_iterations"],
                result["linear_iterations"],
                sent / 1e6,
                round(reductions),
                result["megabytes"],
            ]
        )
    table(
        "53,361 vertices, 2 steps",
        ["ranks", "Newton", "linear", "MB sent by PETSc, busiest rank", "reductions", "MB per rank"],
        rows,
    )


def full() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cost = peers.timed(
            [
                sys.executable,
                "-m",
                "hmmpetsc",
                "run",
                peers.DATA / "cases/spe10_full.toml",
                "--output",
                folder,
                "--ranks",
                2,
            ]
        )
        summary = json.loads(Path(folder, "summary.json").read_text())
    row = [cost.seconds, round(cost.megabytes), summary["steps"], summary["newton_iterations"], summary["mass_error"]]
    table("spe10_full on 2 ranks", ["seconds", "MB, larger rank", "steps", "Newton", "mass error"], [row])


def sweep() -> None:
    solvers = {
        "Newton after the sweep": [],
        "Newton alone": ["-npc_snes_max_it=0"],
        "the sweep alone": ["-snes_type=nrichardson"],
    }
    rows = []
    for step in (20, 200):
        for name, options in solvers.items():
            result = probe("spe10_layer", 1000, f"time.step={step} day", "time.adaptive=false", *options)
            rows.append([step, name, result["newton_iterations"], result["failed_steps"], result["flow_seconds"]])
    table("spe10_layer", ["step in days", "solver", "iterations", "failed steps", "seconds"], rows)


def bandwidth() -> None:
    """The bytes of every array that an assembly reads or writes, counted once, against a copy of a large array."""

    def best(work) -> float:
        times = [(time.perf_counter(), work(), time.perf_counter()) for _ in range(7)]
        return min(stop - begin for begin, _, stop in times)

    source, target = np.ones((2, 50_000_000))
    machine = 2 * source.nbytes / best(lambda: np.copyto(target, source))
    with flows.opened(flows.shared("spe10_layer", "mesh.cells=[360,1320]", "multiscale.enabled=false")) as simulation:
        result = simulation.present
        operator, step = result.operator, result.step
        assembler = Assembler(operator, Clock())
        # Each call has other unknowns than the last, or it would cost nothing.
        unknowns = itertools.cycle([result.state.owned_unknowns, result.state.owned_unknowns + [1, 1e-3]])
        linearisation = assembler.linearise(step, next(unknowns))
        evaluation, pattern = linearisation.evaluation, operator.pattern
        common = [*operator.graph.connections, *evaluation.state, operator.graph.pore_volume, step.old.saturation]
        common += [operator.scaling.pore_volume, operator.scaling.stiffness, step.inflows.by_volume]
        common += [evaluation.balance, evaluation.residual, evaluation.flux_per_transmissibility]
        derivatives = [linearisation.blocks, linearisation.pressure_matrix, pattern.of_connections, pattern.row_start]
        rates = [
            sum(each.nbytes for each in arrays) / best(lambda work=work: work(step, next(unknowns)))
            for work, arrays in ((assembler.evaluate, common), (assembler.linearise, common + derivatives))
        ]
    rows = [
        [name, rate / 1e9, 100 * rate / machine] for name, rate in zip(("residual", "Jacobian"), rates, strict=True)
    ]
    table(f"A copy moves {machine / 1e9:.1f} GB/s", ["kernel", "GB/s", "share, %"], rows)


PARTS = {part.__name__: part for part in (growth, two_ranks, many_ranks, full, sweep, bandwidth)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
