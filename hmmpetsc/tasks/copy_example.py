"""Copying an example out of the package, for a user to edit."""

import os
from pathlib import Path

from hmmpetsc import examples
from hmmpetsc.errors import InputError


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy the example's case file and the files that it reads into the folder. Returns the copies.

    If any of their names is taken there, nothing is written.
    """
    source_of_copy = {folder / source.name: source for source in examples.files(name)}
    taken = [copy for copy in source_of_copy if os.path.lexists(copy)]
    if taken:
        problems = [f"{path}: this file exists already. Remove it, or name another folder" for path in taken]
        raise InputError(*problems)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for copy, source in source_of_copy.items():
            copy.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder") from None
    return list(source_of_copy)
