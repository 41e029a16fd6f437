"""Kills an adaptive run with SIGKILL at random moments, and checks that it ends as the unbroken run does.

Every other kill waits for a checkpoint or a field file to be half written.

Usage, from the checkout: .venv/bin/python -m run.studies.kills [--kills 50] [--ranks 1] [--seed 0]
"""

import argparse
import random
import tempfile
from pathlib import Path

from tests.runs import assert_identical, kill_once, write_flood
from tests.support import hmmpetsc


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    moments = random.Random(arguments.seed)
    options = ("--set", "checkpoint.steps=2", "--ranks", arguments.ranks)
    kills = torn = runs = 0
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        case = write_flood(work, adaptive=True)
        hmmpetsc("run", case, "--output", work / "unbroken", *options)
        while kills < arguments.kills:
            folder = work / f"run{runs}"
            while kills < arguments.kills:
                outcome = kill_once(case, folder, *options, after_rows=moments.uniform(0, 8), in_write=kills % 2 == 0)
                if outcome is None:
                    break
                kills, torn = kills + 1, torn + outcome
            hmmpetsc("run", case, "--output", folder, "--restart", *options)
            assert_identical(folder, work / "unbroken")
            runs += 1
    print(
        f"{kills} kills, {torn} of which left a half-written file; all {runs} runs equal the unbroken one byte for byte"
    )


if __name__ == "__main__":
    main()
