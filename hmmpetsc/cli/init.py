"""`hmmpetsc init`: copy a commented example to start from."""

import argparse
import os
import shlex
from pathlib import Path

from hmmpetsc import examples
from hmmpetsc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=examples.NAMES, metavar="NAME", help=", ".join(examples.NAMES))
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="where to (default: here)")


def main(arguments: argparse.Namespace) -> int:
    folder: Path = arguments.folder
    copies = {folder / source.name: source for source in examples.files(arguments.name)}
    if taken := [target for target in copies if os.path.lexists(target)]:
        raise InputError(
            *(f"{target}: this file exists already. Remove it, or name another folder" for target in taken)
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, source in copies.items():
            target.write_bytes(source.read_bytes())
            print(f"Wrote {target}")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder") from None
    case = shlex.quote(str(folder / examples.path(arguments.name).name))
    print(f"Edit the case, then:\n  hmmpetsc check {case}\n  hmmpetsc run {case}")
    return 0
