"""`hmmpetsc demo`: run an example that ships in the package."""

import argparse

from hmmpetsc import examples
from hmmpetsc.cli import run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        default="five_spot",
        choices=examples.NAMES,
        metavar="NAME",
        help=f"{', '.join(examples.NAMES)} (default: %(default)s)",
    )
    run.add_run_flags(parser)


def main(arguments: argparse.Namespace) -> int:
    return run.simulate(examples.path(arguments.name), arguments)
