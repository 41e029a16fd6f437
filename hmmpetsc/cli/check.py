"""`hmmpetsc check`: read a case, and list every problem or describe it. Nothing is solved."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key; repeatable")


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.case import load_case
    from hmmpetsc.case.description import describe
    from hmmpetsc.case.survey import Survey

    survey = Survey()
    try:
        case = load_case(arguments.case, arguments.set, review=survey.review)
    finally:
        for text in survey.warnings:
            print(f"warning: {text}", file=sys.stderr)
    print(*describe(case, survey.counts), *(f"note: {text}" for text in case.notices), sep="\n")
    count = len(case.warnings)
    print(f"The case can be run{f', with {count} warning' if count else ''}{'s' * (count > 1)}.")
    return 0
