"""What a checkpoint costs beside a time step, and how far a run that changes its ranks ends from the unbroken one.

Usage, from the checkout: .venv/bin/python -m run.studies.checkpoints [CASE.toml ...]
"""

import sys
import tempfile
from pathlib import Path

from hmmpetsc.results import layout
from tests.runs import assert_close, summary, write_flood
from tests.support import hmmpetsc


def cost(case, folder):
    """Milliseconds per step and per checkpoint, each the least of three runs."""

    def seconds(*options):
        hmmpetsc("run", case, "--output", folder, "--overwrite", *options, timeout=None)
        return summary(folder)["wall_seconds"]

    pairs = [(seconds(), seconds("--set", "checkpoint.steps=1")) for _ in range(3)]
    steps = summary(folder)["steps"]
    step = min(sum(plain[stage] for stage in ("assembly", "solve", "estimator", "adaptation")) for plain, _ in pairs)
    extra = min(saving["output"] for _, saving in pairs) - min(plain["output"] for plain, _ in pairs)
    size = layout.checkpoint_path(folder, steps).stat().st_size
    print(f"{case}: a step {1e3 * step / steps:.1f} ms, a checkpoint {1e3 * extra / steps:.1f} ms, {size / 1e6:.1f} MB")


def changing_ranks(work):
    case, moved = write_flood(work, adaptive=True), work / "moved"
    hmmpetsc("run", case, "--output", work / "unbroken")
    for ranks in (1, 2, 3):
        hmmpetsc("run", case, "--output", moved, "--restart", "--max-steps", 5, "--ranks", ranks, status=75)
    hmmpetsc("run", case, "--output", moved, "--restart")
    print(
        f"1, 2, 3, 1 ranks: the same meshes and steps, saturations within {assert_close(moved, work / 'unbroken'):.0e}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as name:
        changing_ranks(Path(name))
        for path in sys.argv[1:]:
            cost(path, Path(name, "cost"))
