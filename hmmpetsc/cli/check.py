"""`hmmpetsc check`: read a case, and list every problem or describe it. No step is taken."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.cli import exit_status, launch
from hmmpetsc.cli.printing import count_with_noun
from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.model.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml", help="the case file")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key; repeatable")


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.case import load_case
    from hmmpetsc.case.description import describe
    from hmmpetsc.case.run_checks import RunChecks

    run_checks = RunChecks()
    try:
        case = load_case(arguments.case, arguments.set, review=run_checks.review)
    finally:
        # The warnings are printed for a case that is refused, too.
        for warning in run_checks.warnings:
            print(f"warning: {warning}", file=sys.stderr)

    warnings = []
    if run_checks.needs_set_up:
        warnings = _warnings_of_set_up(case.problem, arguments.case, run_checks.needs_adaptation)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    warnings += case.warnings

    for line in describe(case, run_checks.counts):
        print(line)
    for notice in case.notices:
        print(f"note: {notice}")
    if warnings:
        print(f"The case can be run, with {count_with_noun(len(warnings), 'warning')}.")
    else:
        print("The case can be run.")
    return exit_status.SUCCESS


def _warnings_of_set_up(problem: "Problem", path: Path, adapts: bool) -> list[str]:
    from hmmpetsc.parallel.start import start_mpi_and_petsc

    with launch.importing():
        start_mpi_and_petsc(None)
        from hmmpetsc.tasks.check import try_set_up

    try:
        return try_set_up(problem, adapts)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
