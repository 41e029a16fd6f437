"""Kills an adaptive run with SIGKILL at random moments, and checks that it ends as the unbroken run does.

Every other kill waits for a checkpoint or a field file to be half written.
"""

import random
import tempfile
from pathlib import Path

from run.studies.console import argument_parser
from run.testbed.flood import write_flood
from run.testbed.folders import assert_identical
from run.testbed.interruption import kill_once
from run.testbed.processes import hmmpetsc

MOST_STEPS_BETWEEN_KILLS = 8


def kill_runs(work: Path, wanted_kills: int, ranks: int, seed: int) -> None:
    """Kill and restart one run after another, until there have been enough kills."""
    moments = random.Random(seed)
    options = ("--set", "checkpoint.steps=2", "--ranks", ranks)
    case = write_flood(work, adaptive=True)
    hmmpetsc("run", case, "--output", work / "unbroken", *options)

    kills = 0
    kills_in_a_write = 0
    runs = 0
    while kills < wanted_kills:
        folder = work / f"run{runs}"
        while kills < wanted_kills:
            rows = moments.uniform(0, MOST_STEPS_BETWEEN_KILLS)
            left_partial_file = kill_once(case, folder, *options, after_rows=rows, in_write=kills % 2 == 0)
            if left_partial_file is None:  # The run finished first.
                break
            kills += 1
            if left_partial_file:
                kills_in_a_write += 1
        hmmpetsc("run", case, "--output", folder, "--restart", *options)
        assert_identical(folder, work / "unbroken")
        runs += 1
    print(f"{kills} kills, {kills_in_a_write} of which left a half-written file")
    print(f"all {runs} runs equal the unbroken one byte for byte")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        kill_runs(Path(work), arguments.kills, arguments.ranks, arguments.seed)


if __name__ == "__main__":
    main()
