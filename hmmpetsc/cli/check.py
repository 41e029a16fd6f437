"""`hmmpetsc check`: read a case, and list every problem or describe it. Nothing is solved."""

import argparse
import sys
from pathlib import Path

from hmmpetsc.cli import exit_status
from hmmpetsc.cli.printing import count_with_noun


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

    for line in describe(case, run_checks.counts):
        print(line)
    for notice in case.notices:
        print(f"note: {notice}")
    if case.warnings:
        print(f"The case can be run, with {count_with_noun(len(case.warnings), 'warning')}.")
    else:
        print("The case can be run.")
    return exit_status.SUCCESS
