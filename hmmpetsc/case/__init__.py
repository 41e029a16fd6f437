"""From a case file, or the same tables in Python, to a checked `Problem` in SI.

`load.py` reads a case in these steps. After a fault it goes on, so that the user gets all the problems at once.

1. `document.py` turns the TOML text into plain tables and lists, the *document*. `overrides.py` applies `--set` to it.
2. Each value is checked by itself and converted to SI. `definition/` declares every key with its *kind*, such as a
   length, a list or a field. The kinds are in `kinds.py`, `containers.py` and `field_kinds.py`.
3. `builders/` makes the objects of `hmmpetsc.model` from those values. It reads the files that they name, and checks
   the values against each other and against the mesh.
4. For `hmmpetsc check` alone, `run_checks.py` makes the checks that a run makes as it sets itself up, and
   `description.py` puts the case into words.

For a restart, `fingerprint.py` tells whether a checkpoint fits at all, and `differences.py` which keys have changed.

To add a key:

1. Add a `Key` to its table in `definition/`, with a description in whole sentences. Give it a default under which
   existing cases run as they did. The checks of the value, `--set` and the filled-in `case.toml` follow from that.
2. Add a field to the dataclass in `hmmpetsc.model` that carries the value. For a table of settings, such as `[solver]`,
   give the field the key's name, and it is filled in. For any other table, read `table["name"]` in the module of
   `builders/` that is named like the one in `definition/`. A check that involves other keys goes there too.
3. If a checkpoint fits only one value of the key, add it to `fingerprint.py`, whose docstring says how.
4. If it helps a user to see the value, show it in `description.py`.
5. Run `python run/make_case_reference.py`, which writes `docs/case-file.md` and `docs/case.schema.json`.
6. Add a row for each way to get it wrong to `tests/case/test_refusals.py`.

A new table at the top of the file also needs a `Key` in `definition.CASE`, a field in both `Problem` and
`ProblemParts`, and a line in `builders.problem.build_parts`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hmmpetsc.case.load import CheckedCase, build_case, load_case

__all__ = ["CheckedCase", "build_case", "load_case"]


def __getattr__(name: str) -> object:
    """Import the reader on first use. It loads numba, which whoever needs only `file_names.py` must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("hmmpetsc.case.load"), name)
