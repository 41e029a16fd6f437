"""`hmmpetsc verify`: measure the error of a finished run's production."""

import argparse
from contextlib import closing
from pathlib import Path

from hmmpetsc.cli import exit_status, launch, petsc_options, run
from hmmpetsc.cli.walltime import WALLTIME_HELP, duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results folder of a finished run")
    add("--ranks", type=int, metavar="N", help="run the check on N processes")
    add("--walltime", type=duration, metavar="DURATION", help=WALLTIME_HELP)
    add("--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = f"A check that was stopped or killed goes on where it was.\n{petsc_options.HELP}"


def main(arguments: argparse.Namespace) -> int:
    with launch.importing():
        from hmmpetsc.cli.progress import Console
        from hmmpetsc.cli.run_summary import verification_text
        from hmmpetsc.parallel.runtime import MPI
        from hmmpetsc.tasks.run import RunOptions
        from hmmpetsc.tasks.stopping import catching_stop_signals
        from hmmpetsc.tasks.verify.folder import CheckStopped, verify_folder

    comm = MPI.COMM_WORLD
    console = Console(is_first_rank=comm.rank == 0, quiet=arguments.quiet)
    with catching_stop_signals() as signals:
        options = RunOptions(walltime=arguments.walltime, started=arguments.started, signals=signals)
        try:
            with closing(console):
                summary = verify_folder(arguments.folder, comm, options, console)
        except CheckStopped as reason:
            console.say(f"The check was stopped by {reason}, with a checkpoint. The same command goes on from it.")
            return exit_status.STOPPED
        console.say(verification_text(summary, arguments.folder))
        return run.status_when_finished(signals, comm, console)
