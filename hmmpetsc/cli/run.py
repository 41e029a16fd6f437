"""`hmmpetsc run`: simulate a case."""

import argparse
import re
import shlex
import sys
from contextlib import closing
from pathlib import Path

from hmmpetsc.cli import exit_status, launch, petsc_options
from hmmpetsc.cli.printing import count_with_noun

_SLURM_DURATION = re.compile(
    r"""
    (?: (?: (?P<days>\d+) - )? (?P<hours>\d+) : )?
    (?P<minutes>\d+) : (?P<seconds>[0-5]\d)
    """,
    re.VERBOSE,
)
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    add_run_flags(parser)


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `run` and `demo` share."""
    add = parser.add_argument
    add("--output", type=Path, metavar="DIR", help="the results folder (default: NAME-results, after the case)")
    add("--overwrite", action="store_true", help="replace the results in DIR; other files stay")
    add("--restart", action="store_true", help="go on from the newest whole checkpoint in DIR, or start if none is")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of the case; repeatable")
    add("--ranks", type=int, metavar="N", help="run on N processes")
    add("--max-steps", type=count, metavar="N", help="stop with a checkpoint after N steps of this call")
    add("--walltime", type=duration, metavar="DURATION", help="stop with a checkpoint within '90 min' or 1:30:00")
    add("--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = petsc_options.HELP


def count(text: str) -> int:
    """The argparse type of a whole number of 0 or more."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def duration(text: str) -> float:
    """The argparse type of a wall time. Returns seconds, from a quantity or from Slurm's [D-]HH:MM:SS or MM:SS."""
    from hmmpetsc.core import units

    slurm_match = _SLURM_DURATION.fullmatch(text)
    if slurm_match:
        parts = slurm_match.groupdict(default="0")
        return sum(int(digits) * _SECONDS_IN[unit] for unit, digits in parts.items())
    try:
        seconds = units.parse_quantity(text, units.TIME)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{error}. Give seconds, '90 min' or 1:30:00") from error
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return seconds


def main(arguments: argparse.Namespace) -> int:
    return simulate(arguments.case, arguments)


def simulate(case_path: Path, arguments: argparse.Namespace) -> int:
    """Run a case file as the flags of `add_run_flags` ask, and print its progress. Returns the exit status."""
    with launch.importing():
        from hmmpetsc.case import load_case
        from hmmpetsc.parallel.runtime import MPI

    comm = MPI.COMM_WORLD
    case = load_case(case_path, arguments.set, comm)

    # The solvers are imported only after the case has been read, so that bad input is answered sooner.
    with launch.importing():
        from hmmpetsc.cli.progress import Console
        from hmmpetsc.cli.run_summary import summary_text, verify_hint
        from hmmpetsc.tasks.run import RunOptions
        from hmmpetsc.tasks.verify.folder import CheckStopped, run_and_verify
        from hmmpetsc.tasks.verify.plan import estimate_cost

    folder = arguments.output or Path(f"{case.name}-results")
    options = RunOptions(
        overwrite=arguments.overwrite,
        restart=arguments.restart,
        max_steps=arguments.max_steps,
        walltime=arguments.walltime,
        started=arguments.started,
    )
    console = Console(is_first_rank=comm.rank == 0, quiet=arguments.quiet)
    for warning in case.warnings:
        console.warning(warning)
    for notice in case.notices:
        console.notice(notice)
    console.say(f"{case.name}: running on {count_with_noun(comm.size, 'rank')} into {folder}")
    try:
        with closing(console):
            summary = run_and_verify(case, folder, comm, options, console)
    except CheckStopped as reason:
        console.say(f"The run is finished, but its check was stopped by {reason}, with a checkpoint.")
    else:
        console.say(summary_text(summary, console.last_record, case.problem.time.end, folder))
        if summary["status"] == "finished":
            if not summary.get("verification") and not arguments.quiet:
                console.say(verify_hint(folder, comm.size, estimate_cost(case.problem, summary, comm)))
            return exit_status.SUCCESS
    console.say(f"To go on: {_restart_command()}")
    return exit_status.STOPPED


def _restart_command() -> str:
    """The user's own command, with --restart in place of --overwrite."""
    words = [word for word in sys.argv[1:] if word not in ("--overwrite", "--restart")]
    return shlex.join(["hmmpetsc", *words, "--restart"])
