"""Changing PETSc's options database for a while. Whatever the user has put there beats the program's defaults.

The database is one for the whole process. Options are named here without their dash.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Self

from hmmpetsc.parallel.runtime import PETSc


class DefaultOptions:
    """Sets those of some options that are not set yet, and takes them out again when it is closed.

    Nested solvers read their options only when they first run, so keep this open for as long as the solver lives.
    """

    def __init__(self, options: Mapping[str, object], prefix: str = "") -> None:
        """`prefix` goes before each name, such as "pressure_" before "pc_type"."""
        database = PETSc.Options()
        already_set = database.getAll()
        self._added: list[str] = []
        for name, value in options.items():
            full_name = prefix + name
            if full_name not in already_set:
                database[full_name] = value
                self._added.append(full_name)

    def close(self) -> None:
        """Take out the options that this has set. A second call does nothing."""
        _remove(self._added)
        self._added = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PrivateOptions:
    """Keeps the options of one simulation from those of another that is open at the same time.

    Options that are set within a `with` block of this object are taken out of the database at the block's end, and put
    back at the start of its next one.
    """

    def __init__(self) -> None:
        self._private: dict[str, str | None] = {}
        self._set_outside: set[str] = set()

    def __enter__(self) -> None:
        self._set_outside = set(PETSc.Options().getAll())
        _put_back({name: value for name, value in self._private.items() if name not in self._set_outside})

    def __exit__(self, *_: object) -> None:
        options = PETSc.Options().getAll()
        self._private = {name: value for name, value in options.items() if name not in self._set_outside}
        _remove(self._private)


@contextmanager
def hidden_options(beginnings: tuple[str, ...]) -> Iterator[None]:
    """Within the block, PETSc does not see the options whose names begin in one of these ways."""
    options = PETSc.Options().getAll()
    hidden = {name: value for name, value in options.items() if name.startswith(beginnings)}
    _remove(hidden)
    try:
        yield
    finally:
        _put_back(hidden)


def _remove(names: Iterable[str]) -> None:
    database = PETSc.Options()
    for name in names:
        del database[name]


def _put_back(options: Mapping[str, str | None]) -> None:
    """Set options that `getAll` gave. One whose value is None or empty is set as a flag without a value."""
    database = PETSc.Options()
    for name, value in options.items():
        database[name] = value or None
