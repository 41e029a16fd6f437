"""`hmmpetsc report`: write `report.html` again from the results."""

import argparse
from pathlib import Path

from hmmpetsc.cli import exit_status
from hmmpetsc.cli.mpi_library import start_mpi
from hmmpetsc.cli.petsc_options import start_petsc


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results folder of a run")


def main(arguments: argparse.Namespace) -> int:
    # This verb has no --ranks, so they have not been started for it. Under a launcher, only one process may write.
    start_mpi()
    start_petsc([])

    from hmmpetsc.parallel.agree import on_first_rank
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.report import write_report

    def write_and_print() -> None:
        path = write_report(arguments.folder)
        print(f"Wrote {path}")

    on_first_rank(MPI.COMM_WORLD, write_and_print)
    return exit_status.SUCCESS
