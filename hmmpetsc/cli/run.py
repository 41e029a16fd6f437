"""`hmmpetsc run`: simulate a case."""

import argparse
import re
import shlex
import sys
from contextlib import closing
from pathlib import Path

from hmmpetsc.cli.failure import STOPPED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", type=Path, metavar="DIR", help="the results folder (default: NAME-results, after the case)")
    add("--overwrite", action="store_true", help="replace the results in DIR; other files stay")
    add("--restart", action="store_true", help="go on from the newest whole checkpoint in DIR, or start if none is")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of the case; repeatable")
    add("--ranks", type=int, metavar="N", help="run on N processes")
    add("--max-steps", type=count, metavar="N", help="stop with a checkpoint after N steps of this call")
    add("--walltime", type=duration, metavar="DURATION", help="stop with a checkpoint within '90 min' or 1:30:00")
    add("--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = "Arguments with a single dash go to PETSc, such as -snes_monitor, -options_file FILE and -log_view."


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def duration(text: str) -> float:
    """Seconds, from a quantity or from Slurm's [D-]HH:MM:SS or MM:SS."""
    from hmmpetsc.core import units

    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):([0-5]\d)", text):
        return sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    try:
        seconds = units.parse_quantity(text, units.TIME)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{error}. Give seconds, '90 min' or 1:30:00") from error
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return seconds


def main(arguments: argparse.Namespace) -> int:
    return simulate(arguments.case, arguments)


def simulate(path: Path, arguments: argparse.Namespace) -> int:
    from hmmpetsc.case import load_case
    from hmmpetsc.parallel.runtime import MPI

    comm = MPI.COMM_WORLD
    case = load_case(path, arguments.set, comm)

    # Only now, so that bad input is answered sooner.
    from hmmpetsc.cli.closing import closing_lines
    from hmmpetsc.cli.progress import Console
    from hmmpetsc.tasks.run import RunOptions, run_case

    folder = arguments.output or Path(f"{case.name}-results")
    options = RunOptions(
        arguments.overwrite, arguments.restart, arguments.max_steps, arguments.walltime, arguments.started
    )
    with closing(Console(case.problem.time.end, speaks=comm.rank == 0, quiet=arguments.quiet)) as console:
        for text in case.warnings:
            console.warning(text)
        for text in case.notices:
            console.notice(text)
        console.say(f"{case.name}: running on {comm.size} rank{'s' * (comm.size > 1)} into {folder}")
        summary = run_case(case, folder, comm, options, console)
    console.say("\n".join(closing_lines(summary, console.last, case.problem.time.end, folder)))
    if summary["status"] == "finished":
        return 0
    console.say(f"To go on: {_restart_command()}")
    return STOPPED


def _restart_command() -> str:
    words = [word for word in sys.argv[1:] if word not in ("--overwrite", "--restart")]
    return shlex.join(["hmmpetsc", *words, "--restart"])
