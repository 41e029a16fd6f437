"""`hmmpetsc run`: simulate a case."""

import argparse
import shlex
import signal
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.cli import exit_status, launch, petsc_options
from hmmpetsc.cli.printing import count_with_noun
from hmmpetsc.cli.walltime import WALLTIME_HELP, duration

if TYPE_CHECKING:
    from hmmpetsc.cli.progress import Console
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.stopping import StopSignals

_STATUS_AFTER_LATE_SIGNAL: dict[int, int] = {
    signal.SIGINT: exit_status.INTERRUPTED,
    signal.SIGTERM: exit_status.TERMINATED,
}
"""These ask the calling script to end too. SIGUSR1 only warns of a time limit, which a finished run has met."""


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
    add("--walltime", type=duration, metavar="DURATION", help=WALLTIME_HELP)
    add("--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = petsc_options.HELP


def count(text: str) -> int:
    """The argparse type of a whole number of 0 or more."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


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
        from hmmpetsc.tasks.stopping import catching_stop_signals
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
    with catching_stop_signals() as signals:
        try:
            with closing(console):
                summary = run_and_verify(case, folder, comm, replace(options, signals=signals), console)
        except CheckStopped as reason:
            console.say(f"The run is finished, but its check was stopped by {reason}, with a checkpoint.")
        else:
            console.say(summary_text(summary, console.last_record, case.problem.time.end, folder))
            if summary["status"] == "finished":
                if not (summary.get("verification") or summary.get("late_changes") or arguments.quiet):
                    console.say(verify_hint(folder, comm.size, estimate_cost(case.problem, summary, comm)))
                return status_when_finished(signals, comm, console)
    console.say(f"To go on: {_restart_command()}")
    return exit_status.STOPPED


def status_when_finished(signals: "StopSignals", comm: "MPI.Comm", console: "Console") -> int:
    """Collective. The exit status of a command whose work is done. It hands on a signal that came too late."""
    from hmmpetsc.tasks.stopping import STOP_SIGNALS

    signals.agree(comm)
    status = exit_status.SUCCESS
    for number in sorted(signals.all_received):
        console.warning(f"{STOP_SIGNALS[number]} came too late to stop anything. The results are whole")
        status = _STATUS_AFTER_LATE_SIGNAL.get(number, status)
    return status


def _restart_command() -> str:
    """The user's own command, with --restart in place of --overwrite."""
    words = [word for word in sys.argv[1:] if word not in ("--overwrite", "--restart")]
    return shlex.join(["hmmpetsc", *words, "--restart"])
