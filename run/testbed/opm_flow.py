"""Running OPM Flow, from PyPI's `opm-simulators`, on a deck of gas and water, and reading its curves."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import resfo

# The simulator's method `run` would pass over the options.
_PROGRAM = """
import sys, opm.simulators
flow = opm.simulators.GasWaterSimulator(sys.argv[1], args=sys.argv[2:])
flow.step_init()
while not flow.check_simulation_finished():
    flow.step()
sys.exit(flow.step_cleanup())
"""
_OPTIONS = ("--threads-per-process=1", "--enable-well-operability-check=false", "--max-residual-allowed=1e20")


def flow_command(deck: str, options: Sequence[str] = ()) -> list[str]:
    """By default on one core, and with wells that cannot flow for a while left open."""
    by_name = {option.partition("=")[0]: option for option in (*_OPTIONS, *options)}
    return [sys.executable, "-c", _PROGRAM, deck, *by_name.values()]


def read_summary(deck: Path, *names: str) -> np.ndarray:
    """(names, times), from the run of this deck. The vector of a well is named as in WBHP:P1."""
    specification = {key.strip(): values for key, values in resfo.read(deck.with_suffix(".SMSPEC"))}
    columns = []
    for keyword, well in zip(specification["KEYWORDS"], specification["WGNAMES"], strict=True):
        keyword = keyword.decode().strip()
        columns.append(f"{keyword}:{well.decode().strip()}" if keyword.startswith("W") else keyword)
    records = resfo.read(deck.with_suffix(".UNSMRY"))
    rows = np.array([values for keyword, values in records if keyword.strip() == "PARAMS"], float)
    return rows[:, [columns.index(name) for name in names]].T
