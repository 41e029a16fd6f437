"""`hmmpetsc report`: write `report.html` again from the results."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results folder of a run")


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.cli import launch

    launch.start_mpi()
    launch.start_petsc([])

    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.report import write_report
    from hmmpetsc.results.writer import on_first_rank

    on_first_rank(MPI.COMM_WORLD, lambda: print(f"Wrote {write_report(arguments.folder)}"))
    return 0
