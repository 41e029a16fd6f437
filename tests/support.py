"""What tests of several packages share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("HMMPETSC_DATA", ROOT.parent / "shared")).resolve()
needs_data = pytest.mark.skipif(not (DATA / "cases").is_dir(), reason=f"no reference data in {DATA}: set HMMPETSC_DATA")


def python(*arguments, ranks=1, status=0, timeout=300, **options):
    """Run Python on some ranks, check its exit status, and return the finished process."""
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [*([mpiexec, "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def hmmpetsc(*arguments, **options):
    return python("-m", "hmmpetsc", *arguments, **options)
