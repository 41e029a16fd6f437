"""The command that runs OPM Flow, from PyPI's `opm-simulators`, on a deck of gas and water."""

import sys
from collections.abc import Sequence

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
