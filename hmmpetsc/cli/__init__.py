"""The command line. It reads arguments and prints. The work of a verb is done in `hmmpetsc.tasks`.

Each verb is a module with `add_arguments(parser)` and `main(arguments)`, which returns the exit status. Only the chosen
verb is imported. It imports NumPy, MPI and PETSc within its `main`, and not at its top: `--help` must be quick, and
`--ranks` and PETSc's options must be dealt with before MPI and PETSc start.
"""

import argparse
import gc
import importlib
import signal
import sys
import time

from hmmpetsc import __version__
from hmmpetsc.cli import exit_status, failure, first_process, launch, mpi_library, notes, petsc_options, printing

VERBS = {
    "demo": "run an example that ships in the package",
    "run": "simulate a case",
    "verify": "measure the error of a finished run's production, against a better run",
    "check": "read a case, and list every problem or describe it",
    "upscale": "compute effective tensors of a gridded field or a two-scale formula",
    "init": "copy a commented example to start from",
    "report": "write report.html again from the results",
    "reconstruct": "compute the pressure and the velocity on the rock's own grid, from the results",
    "doctor": "say which MPI, PETSc and HDF5 are in use, and what does not fit",
}
_SIMULATING_VERBS = ("run", "demo", "verify")

_DESCRIPTION = """Two-phase flow in finely heterogeneous rock, by the adaptive heterogeneous multiscale method.
Try `hmmpetsc demo`, then `hmmpetsc COMMAND --help`."""
_EPILOG = f"""{petsc_options.HELP}

exit status: 0 finished, 2 bad input, 3 the solver failed, 75 stopped early with a checkpoint"""

_ALLOCATIONS_PER_COLLECTION = 50_000
"""Far more than Python's default, because importing numba and PETSc makes many objects and little garbage."""


def main() -> int:
    """Run the command in `sys.argv`, as the whole work of this process. Returns the exit status."""
    started = time.monotonic()
    launch.set_environment()
    printing.escape_unprintable_characters()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    own_words, petsc_words = petsc_options.split_arguments(sys.argv[1:])
    verb = own_words[0] if own_words else None
    try:
        if verb in _SIMULATING_VERBS:
            signal.pthread_sigmask(signal.SIG_BLOCK, launch.HELD_SIGNALS)
        arguments = _parse(verb, own_words)
        arguments.started = started
        notes.print_logged_notes(quiet=getattr(arguments, "quiet", False))
        return _call_verb(arguments, petsc_words)
    except (Exception, KeyboardInterrupt) as error:
        return failure.report_failure(error)
    finally:
        # This spares the interpreter a search for garbage as it exits.
        gc.freeze()


def _parse(verb: str | None, words: list[str]) -> argparse.Namespace:
    """For `--help` and for bad arguments, this prints and exits."""
    parser = _make_parser(verb)
    with first_process.silencing_the_others():
        if not words:
            parser.print_help(sys.stderr)
            parser.exit(exit_status.BAD_INPUT)
        return parser.parse_args(words)


def _make_parser(chosen_verb: str | None) -> argparse.ArgumentParser:
    """A parser that lists all verbs, but knows the arguments of the chosen one only."""
    parser = argparse.ArgumentParser(
        prog="hmmpetsc",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hmmpetsc {__version__}")
    verb_parsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for verb, purpose in VERBS.items():
        as_sentence = f"{purpose[0].upper()}{purpose[1:]}."
        verb_parser = verb_parsers.add_parser(verb, help=purpose, description=as_sentence)
        if verb == chosen_verb:
            module = importlib.import_module(f"{__name__}.{verb}")
            module.add_arguments(verb_parser)
            verb_parser.set_defaults(main=module.main)
    return parser


def _call_verb(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    """MPI and PETSc are started first if the verb offers `--ranks`, or if there are options for PETSc."""
    if not petsc_words and not hasattr(arguments, "ranks"):
        return arguments.main(arguments)
    launch.relaunch_on_ranks(getattr(arguments, "ranks", None))
    with launch.importing():
        mpi_library.start_mpi()
        given_options = petsc_options.start_petsc(petsc_words)
    status = arguments.main(arguments)
    petsc_options.warn_of_unused(given_options)
    return status
