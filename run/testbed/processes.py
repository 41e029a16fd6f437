"""Running Python and the `hmmpetsc` command in processes of their own."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

HMMPETSC = [sys.executable, "-m", "hmmpetsc"]
EXIT_STOPPED = 75
"""The exit status of a run that stopped early with a checkpoint."""


def python(*arguments, ranks=1, status=0, timeout=300, notes=False, **options):
    """Run Python on some ranks, check its exit status, and return the finished process.

    Whether it compiles depends on what ran before it, so its notes on that are left out unless they are asked for.
    The other options go to `subprocess.run`.
    """
    command = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        command = [mpiexec(), "-n", str(ranks), *command]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == status, done.stdout + done.stderr
    if not notes:
        done.stderr = re.sub(r"(?m)^(note: )?compiling .*\n", "", done.stderr)
    return done


def hmmpetsc(*arguments, **options):
    """Run the command as `python` runs a program."""
    return python("-m", "hmmpetsc", *arguments, **options)


def mpiexec():
    """The launcher beside this interpreter, or else the one on the PATH."""
    folders = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return shutil.which("mpiexec", path=folders)


def set_options(settings):
    """The words that pass each `KEY=VALUE` to the command."""
    return [word for setting in settings for word in ("--set", setting)]


@contextmanager
def started(*arguments, **options):
    """A `hmmpetsc` command in the background. It does not outlive the block."""
    command = [*HMMPETSC, *map(str, arguments)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, start_new_session=True, **streams | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, timeout=240.0, pause=0.002):
    """Call `condition` after every pause until it is true. Both times are in seconds."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
