"""What tests of several packages share."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("HMMPETSC_DATA", ROOT.parent / "shared")).resolve()
needs_data = pytest.mark.skipif(not (DATA / "cases").is_dir(), reason=f"no reference data in {DATA}: set HMMPETSC_DATA")
_CASES = "buckley_leverett harmonic lens mcwhorter spe10_channels spe10_full spe10_layer spe10_top6 two_scale"
SHARED_CASES = [pytest.param(DATA / f"cases/{name}.toml", marks=needs_data) for name in _CASES.split()]


def python(*arguments, ranks=1, status=0, timeout=300, notes=False, **options):
    """Run Python on some ranks, check its exit status, and return the finished process.

    Whether it compiles depends on the tests before it, so its notes on that are left out unless they are asked for.
    """
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [*([mpiexec, "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == status, done.stdout + done.stderr
    if not notes:
        done.stderr = re.sub(r"(?m)^(note: )?compiling .*\n", "", done.stderr)
    return done


def hmmpetsc(*arguments, **options):
    return python("-m", "hmmpetsc", *arguments, **options)
