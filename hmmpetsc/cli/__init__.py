"""The command line. Each verb is a module with `add_arguments(parser)` and `main(arguments)`.

Only the chosen verb is imported. It must not start MPI on import: `--ranks` and PETSc's options come first.
"""

import argparse
import gc
import importlib
import re
import signal
import sys
import time
from collections.abc import Sequence

from hmmpetsc import __version__
from hmmpetsc.cli import failure, launch, notes

VERBS = {
    "demo": "run an example that ships in the package",
    "run": "simulate a case",
    "check": "read a case, and list every problem or describe it",
    "upscale": "compute effective tensors of a gridded field or a two-scale formula",
    "init": "copy a commented example to start from",
    "report": "write report.html again from the results",
    "reconstruct": "compute the pressure and the velocity on the rock's own grid, from the results",
    "doctor": "say which MPI, PETSc and HDF5 are in use, and what does not fit",
}
_DESCRIPTION = """Two-phase flow in finely heterogeneous rock, by the adaptive heterogeneous multiscale method.
Try `hmmpetsc demo`, then `hmmpetsc COMMAND --help`."""
_EPILOG = """Arguments with a single dash go to PETSc, such as -snes_monitor, -options_file FILE and -log_view.

exit status: 0 finished, 2 bad input, 3 the solver failed, 75 stopped early with a checkpoint"""


def main() -> int:
    """Run the command in `sys.argv`, as the whole work of this process."""
    started = time.monotonic()
    launch.set_environment()
    # Importing numba and PETSc makes many objects and little garbage.
    gc.set_threshold(50_000)
    ours, petsc = split_arguments(sys.argv[1:])
    try:
        if ours[:1] in (["run"], ["demo"]):
            # The run takes these when it can answer them with a checkpoint.
            signal.pthread_sigmask(signal.SIG_BLOCK, launch.HELD_SIGNALS)
        arguments = _parse(ours)
        arguments.started = started
        notes.print_notes(quiet=getattr(arguments, "quiet", False))
        return _call(arguments, petsc)
    except (Exception, KeyboardInterrupt) as error:
        return failure.report(error)
    finally:
        gc.freeze()  # Spares the interpreter a search for garbage as it exits.


def split_arguments(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and PETSc's: each word with a single dash, and the value after it."""
    ours: list[str] = []
    petsc: list[str] = []
    for index, word in enumerate(words):
        if word == "--":
            return [*ours, *words[index:]], petsc
        is_value = index > 0 and _is_petsc_option(words[index - 1]) and _can_be_value(word)
        (petsc if is_value or _is_petsc_option(word) else ours).append(word)
    return ours, petsc


def _is_petsc_option(word: str) -> bool:
    return bool(re.fullmatch(r"-[A-Za-z]\S*", word)) and word.lower() not in ("-h", "-inf", "-infinity")


def _can_be_value(word: str) -> bool:
    """`-snes_monitor case.toml` must not make PETSc write its lines over the case."""
    from hmmpetsc.examples import NAMES

    return not (word.startswith("--") or word == "-h" or word.lower().endswith(".toml") or word in NAMES)


def _parse(words: list[str]) -> argparse.Namespace:
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(prog="hmmpetsc", description=_DESCRIPTION, epilog=_EPILOG, formatter_class=style)
    parser.add_argument("--version", action="version", version=f"hmmpetsc {__version__}")
    verbs = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in VERBS.items():
        verb = verbs.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if words[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(verb)
            verb.set_defaults(main=module.main)
    with launch.one_voice():
        if not words:
            parser.print_help(sys.stderr)
            parser.exit(failure.BAD_INPUT)
        return parser.parse_args(words)


def _call(arguments: argparse.Namespace, petsc: list[str]) -> int:
    if not petsc and not hasattr(arguments, "ranks"):
        return arguments.main(arguments)
    launch.spread(getattr(arguments, "ranks", None))
    launch.start_mpi()
    given = launch.start_petsc(petsc)
    status = arguments.main(arguments)
    launch.warn_of_unused(given)
    return status
