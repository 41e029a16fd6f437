"""`hmmpetsc init`: copy a commented example to start from."""

import argparse
import shlex
from pathlib import Path

from hmmpetsc import examples
from hmmpetsc.cli import exit_status
from hmmpetsc.tasks.copy_example import copy_example


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=examples.NAMES, metavar="NAME", help=", ".join(examples.NAMES))
    add("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="where to (default: here)")


def main(arguments: argparse.Namespace) -> int:
    for copy in copy_example(arguments.name, arguments.folder):
        print(f"Wrote {copy}")
    case_path = arguments.folder / examples.path(arguments.name).name
    quoted_path = shlex.quote(str(case_path))
    print("Edit the case, then:")
    print(f"  hmmpetsc check {quoted_path}")
    print(f"  hmmpetsc run {quoted_path}")
    return exit_status.SUCCESS
