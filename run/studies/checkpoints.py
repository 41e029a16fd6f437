"""How far a run that changes its ranks ends from the unbroken one, and what a checkpoint costs beside a time step."""

import tempfile
from pathlib import Path

from hmmpetsc.results import layout
from run.studies.console import argument_parser
from run.testbed.flood import write_flood
from run.testbed.folders import assert_close, summary
from run.testbed.processes import EXIT_STOPPED, hmmpetsc

REPEATS = 3
STAGES_OF_A_STEP = ("assembly", "solve", "estimator", "adaptation")


def print_cost(case: Path, folder: Path) -> None:
    """The time of a step and of a checkpoint, each the least of the repeats."""

    def stage_seconds(*options):
        hmmpetsc("run", case, "--output", folder, "--overwrite", *options, timeout=None)
        return summary(folder)["wall_seconds"]

    stepping = []
    plain_output = []
    output_with_checkpoints = []
    for _ in range(REPEATS):
        plain = stage_seconds()
        stepping.append(sum(plain[stage] for stage in STAGES_OF_A_STEP))
        plain_output.append(plain["output"])
        output_with_checkpoints.append(stage_seconds("--set", "checkpoint.steps=1")["output"])

    steps = summary(folder)["steps"]
    step_ms = 1e3 * min(stepping) / steps
    checkpoint_ms = 1e3 * (min(output_with_checkpoints) - min(plain_output)) / steps
    megabytes = layout.checkpoint_path(folder, steps).stat().st_size / 1e6
    print(f"{case}: a step {step_ms:.1f} ms, a checkpoint {checkpoint_ms:.1f} ms, {megabytes:.1f} MB")


def print_effect_of_changing_ranks(work: Path) -> None:
    case = write_flood(work, adaptive=True)
    unbroken = work / "unbroken"
    hmmpetsc("run", case, "--output", unbroken)

    moved = work / "moved"
    restart = ["run", case, "--output", moved, "--restart"]
    for ranks in (1, 2, 3):
        hmmpetsc(*restart, "--max-steps", 5, "--ranks", ranks, status=EXIT_STOPPED)
    hmmpetsc(*restart)
    difference = assert_close(moved, unbroken)
    print(f"1, 2, 3, 1 ranks: the same meshes and steps, saturations within {difference:.0e}")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("cases", nargs="*", type=Path, metavar="CASE.toml", help="cases whose checkpoints are timed")
    cases = parser.parse_args().cases
    # The system's temporary folder may be in memory, where a checkpoint would cost too little.
    with tempfile.TemporaryDirectory(dir=".") as work:
        print_effect_of_changing_ranks(Path(work))
        for case in cases:
            print_cost(case, Path(work, "cost"))


if __name__ == "__main__":
    main()
