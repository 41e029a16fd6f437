"""A small flood for the tests of runs and restarts, and ways to compare and to interrupt runs."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from xml.etree import ElementTree

import numpy as np

from hmmpetsc.results import layout
from hmmpetsc.results.reader import Results

FLOOD = """
[mesh]
size = [100, 100]
cells = [6, 6]

[rock]
permeability = { file = "rock.npy", unit = "mD" }
porosity = 0.2
residual_saturations = [0.1, 0.1]
relative_permeability = { model = "corey", exponents = [2, 2] }
capillary_pressure = { model = "linear", maximum = "5 kPa" }

[fluids]
wetting = { viscosity = "1 cP", density = 1000 }
nonwetting = { viscosity = "3 cP", density = 800 }

[initial]
saturation = 0.1

[[well]]
name = "in"
position = [11, 13]
radius = 0.1
inject = "wetting"
rate = "10 m^3/day"

[[well]]
name = "=out, far"
position = [88, 91]
radius = 0.1
pressure = "100 bar"

[time]
end = "100 day"
step = "5 day"

[solver]
tolerance = 1e-10

[output]
every = "20 day"
report = false
"""
# A mesh that adapts to two wells comes to rest. With most of the water coming from one side, it follows the front.
FRONT = FLOOD.replace('"10 m^3/day"', '"0.1 m^3/day"').replace('pressure = "100 bar"', 'rate = "0.1 m^3/day"')
FRONT += """
[[boundary]]
group = "xmin"
inflow = { wetting = "0.099 m/day", nonwetting = 0 }

[[boundary]]
group = "xmax"
pressure = "100 bar"

[adapt]
levels = 2
max_vertices = 250
"""


def write_flood(folder, adaptive=False, seed=1):
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "rock.npy", 100 * np.exp(np.random.default_rng(seed).normal(0, 0.1, (24, 24))))
    (folder / "flood.toml").write_text(FRONT if adaptive else FLOOD)
    return folder / "flood.toml"


def run(case, folder, *overrides, observer=None, **options):
    """Run in this process, and return the summary."""
    from hmmpetsc.case import load_case
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.run import RunOptions, run_case

    return run_case(load_case(case, overrides, MPI.COMM_SELF), folder, MPI.COMM_SELF, RunOptions(**options), observer)


def summary(folder):
    return json.loads((folder / layout.SUMMARY).read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def indexed_times(folder):
    return [float(time.get("Value")) for time in ElementTree.parse(folder / layout.INDEX).iter("Time")]


def assert_identical(folder, unbroken):
    """Every result is the unbroken run's, byte for byte. Only the wall times may differ."""
    names = [layout.HISTORY, layout.WELLS, layout.INDEX]
    names += [path.relative_to(unbroken) for path in (unbroken / layout.FIELDS).iterdir()]
    for name in names:
        assert (folder / name).read_bytes() == (unbroken / name).read_bytes(), name
    assert sorted(os.listdir(folder / layout.FIELDS)) == sorted(os.listdir(unbroken / layout.FIELDS))
    assert summary(folder) | {"wall_seconds": None} == summary(unbroken) | {"wall_seconds": None}
    assert not layout.partial_files(folder)


def assert_close(folder, unbroken):
    """The same meshes and steps, and saturations equal to 1e-6. Returns their largest difference."""
    ours, theirs = Results(folder), Results(unbroken)
    np.testing.assert_array_equal(ours.history["vertices"], theirs.history["vertices"])
    np.testing.assert_allclose(ours.history["time"], theirs.history["time"], rtol=1e-6)
    assert indexed_times(folder) == list(ours.times) == list(theirs.times)
    largest = 0.0
    for index in range(len(theirs.times)):
        one, other = ours.frame(index), theirs.frame(index)
        np.testing.assert_array_equal(one.points, other.points)
        np.testing.assert_array_equal(one.cells, other.cells)
        largest = max(largest, np.abs(one["saturation"] - other["saturation"]).max())
    assert largest <= 1e-6
    return largest


@contextmanager
def started(*arguments, **options):
    """A `hmmpetsc` command in the background. It does not outlive the block."""
    command = [sys.executable, "-m", "hmmpetsc", *map(str, arguments)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, start_new_session=True, **streams | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def rows_written(folder):
    with suppress(FileNotFoundError):
        return (folder / layout.HISTORY).read_bytes().count(b"\n") - 1
    return 0


def _last_change(folder):
    with suppress(FileNotFoundError):
        return (folder / layout.HISTORY).stat().st_mtime_ns


def wait_until(condition, timeout=240.0, pause=0.002):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def kill_once(case, folder, *arguments, after_rows, in_write):
    """Restart a run, and SIGKILL it once it has written some more rows: at once, or in the next write of a file.

    Returns whether the kill left a half-written file, or None if the run finished first.
    """
    before = _last_change(folder)
    with started("run", case, "--output", folder, "--restart", "--quiet", *arguments) as process:

        def await_(condition):
            wait_until(lambda: process.poll() is not None or condition(), pause=0.0003)

        await_(lambda: rows_written(folder) and _last_change(folder) not in (None, before))
        first = rows_written(folder)
        await_(lambda: rows_written(folder) >= first + int(after_rows))
        if in_write:
            await_(lambda: any(folder.glob(f"*/*{layout.PARTIAL}")))
        else:
            time.sleep(0.02 * (after_rows % 1))
        process.kill()
        output = process.communicate()[0]
    assert process.returncode in (0, -signal.SIGKILL), output
    return bool(layout.partial_files(folder)) if process.returncode else None
