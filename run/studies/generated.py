"""Generated models, in OPM Flow and in every way that hmmpetsc can run them.

The parts are `flow`; `fine`, `coarse` and `adaptive`; `ranks`, which takes those three in turn on two ranks;
`verdicts`, which compares `check` with `run`; and `table`, which sums up. Each run is kept in the folder, so the study
can be stopped, or shared between processes. 300 models take about an hour.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import MPI
from run.studies.console import argument_parser, print_table
from run.testbed.generated import generate, production_error
from run.testbed.generated_case import VARIANTS, simulate, write_case
from run.testbed.generated_deck import run_flow
from run.testbed.spoilt import spoilings, verdicts

PARTS = ("flow", *VARIANTS, "ranks", "verdicts", "table")
AGREEMENT = 0.02
COMM = MPI.COMM_WORLD


def variant_on_ranks(seed: int) -> str:
    return list(VARIANTS)[seed % len(VARIANTS)]


def run_part(part: str, seed: int, folder: Path):
    model = generate(seed)
    if part == "flow":
        run = run_flow(model, folder / "flow")
        return run and run._asdict()
    path = COMM.bcast(write_case(model, folder / part) if COMM.rank == 0 else None)
    if part == "verdicts":
        random = np.random.default_rng(seed)
        spoilt = spoilings(model, random)
        names = ["sound", *random.choice(list(spoilt), 2, replace=False)]
        return {name: verdicts(path, VARIANTS[variant_on_ranks(seed)] + spoilt.get(name, [])) for name in names}
    try:
        return simulate(model, path, VARIANTS[variant_on_ranks(seed) if part == "ranks" else part], COMM)
    except (InputError, SolverError) as error:
        return {"error": str(error)}


def print_summary(folder: Path, seeds: range) -> None:
    def kept(part):
        paths = {seed: folder / str(seed) / f"{part}.json" for seed in seeds}
        return {seed: json.loads(path.read_text()) for seed, path in paths.items() if path.exists()}

    flow = kept("flow")
    runs = {part: kept(part) for part in (*VARIANTS, "ranks")}
    rows = []
    for part, of_part in runs.items():
        finished = {seed: run for seed, run in of_part.items() if "error" not in run}
        for seed in of_part.keys() - finished.keys():
            print(f"{part}, model {seed}: {of_part[seed]['error']}")
        if part == "ranks":
            references = {seed: runs[variant_on_ranks(seed)].get(seed, {}) for seed in finished}
        else:
            references = {seed: flow.get(seed) or {} for seed in finished}
        errors = {
            seed: production_error(generate(seed), finished[seed]["produced"], reference["produced"])
            for seed, reference in references.items()
            if "produced" in reference
        }
        if errors:
            rows.append(_row(part, len(of_part), list(finished.values()), 100 * np.array(list(errors.values()))))
        for seed, error in errors.items():
            if part == "fine" and error > AGREEMENT:
                print(
                    f"model {seed}: {error:.1%} off. Flow's wells are out of balance by {flow[seed]['imbalance']:.1%}"
                )
    header = ["run", "finished", "within 2 %", "median, %", "worst, %", "mass error", "failed steps", "worst run's"]
    print_table(f"Against Flow, which finishes {sum(map(bool, flow.values()))}; `ranks` against one rank", header, rows)

    pairs = [(seed, name, *pair) for seed, of_seed in kept("verdicts").items() for name, pair in of_seed.items()]
    differing = [pair for pair in pairs if pair[2] != pair[3]]
    print(f"\ncheck and run: {len(pairs)} cases, {sum(pair[3] > 0 for pair in pairs)} refused, differing: {differing}")


def _row(part: str, count: int, finished: list[dict], errors: np.ndarray) -> list:
    failed, steps = np.array([(run["failed_steps"], run["steps"]) for run in finished]).T
    return [
        part,
        f"{len(finished)} of {count}",
        int((errors <= 100 * AGREEMENT).sum()),
        float(np.median(errors)),
        float(errors.max()),
        max(run["mass_error"] for run in finished),
        f"{failed.sum()} in {steps.sum()}",
        f"{(failed / steps).max():.0%}",
    ]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all by default")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 300), metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    seeds = range(*arguments.seeds)
    for part in arguments.parts or PARTS:
        if part not in PARTS:
            parser.error(f"no part is named {part}")
        if part == "table":
            print_summary(arguments.folder, seeds)
        elif part == "ranks" and COMM.size == 1:
            command = [sys.executable, "-m", "run.studies.generated", arguments.folder, part, "--seeds"]
            mpiexec = Path(sys.executable).with_name("mpiexec")
            subprocess.run([mpiexec, "-n", "2", *command, *map(str, arguments.seeds)], check=True)
        else:
            for seed in seeds:
                path = arguments.folder / str(seed) / f"{part}.json"
                if not COMM.bcast(path.exists()):
                    outcome = run_part(part, seed, path.parent)
                    if COMM.rank == 0:
                        path.write_text(json.dumps(outcome))


if __name__ == "__main__":
    main()
