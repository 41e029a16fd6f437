"""PETSc's options on the command line: telling them from the command's own, and starting PETSc with them."""

import faulthandler
import os
import re
import sys
from collections.abc import Sequence
from itertools import pairwise

from hmmpetsc import examples
from hmmpetsc.errors import InputError

HELP = "Arguments with a single dash go to PETSc, such as -snes_monitor, -options_file FILE and -log_view."

_OPTION = re.compile(r"-[A-Za-z]\S*")
_NOT_OPTIONS = ("-h", "-inf", "-infinity")
"""These look like options of PETSc, but are the command's own help and a negative number."""
_FILE_OPTIONS = ("-options_file", "-options_file_yaml")


def split_arguments(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The command's own words, and PETSc's: each word with a single dash, and the value after it.

    From a word "--" on, all are the command's own.
    """
    own_words: list[str] = []
    petsc_words: list[str] = []
    follows_option = False
    for index, word in enumerate(words):
        if word == "--":
            own_words.extend(words[index:])
            break
        is_option = _is_option(word)
        if is_option or (follows_option and _can_be_value(word)):
            petsc_words.append(word)
        else:
            own_words.append(word)
        follows_option = is_option
    return own_words, petsc_words


def start_petsc(words: Sequence[str]) -> list[str]:
    """Start PETSc with these words as its arguments.

    Returns the names of all options that the user gave: in the words, in option files and in PETSC_OPTIONS.
    """
    import petsc4py

    _check_option_files(words)
    # PETSc's signal handler would answer a closed pipe or a hang-up with a crash report. Python's shows real crashes.
    petsc4py.init(["hmmpetsc", "-no_signal_handler", *words])
    faulthandler.enable()
    from hmmpetsc.parallel.runtime import PETSc

    database = PETSc.Options()
    given_names = list(database.getAll())
    if "options_left" not in given_names:
        # `warn_of_unused` does this job.
        database["options_left"] = False
    return given_names


def warn_of_unused(names: Sequence[str]) -> None:
    """Collective. Print a warning for each of these options that PETSc has not used."""
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.parallel.unused import unused_options

    unused_names = unused_options(MPI.COMM_WORLD, names)
    if MPI.COMM_WORLD.rank == 0:
        for name in unused_names:
            print(f"warning: PETSc did not use the option -{name}. Check its spelling", file=sys.stderr, flush=True)


def _is_option(word: str) -> bool:
    return _OPTION.fullmatch(word) is not None and word.lower() not in _NOT_OPTIONS


def _can_be_value(word: str) -> bool:
    """A case is never an option's value: `-snes_monitor case.toml` would make PETSc write its lines over it."""
    is_own_flag = word.startswith("--") or word == "-h"
    is_case = word.lower().endswith(".toml") or word in examples.NAMES
    return not is_own_flag and not is_case


def _check_option_files(words: Sequence[str]) -> None:
    # The empty word stands for the missing value of an option at the very end.
    for option, value in pairwise([*words, ""]):
        if option in _FILE_OPTIONS and not os.path.isfile(value):
            raise InputError(f"{option} {value}: there is no such file. Name a file of PETSc options")
