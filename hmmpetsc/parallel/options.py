"""Changing PETSc's options database for a while. Whatever the user has put there beats our defaults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from hmmpetsc.parallel.runtime import PETSc


class DefaultOptions:
    """Holds default options until it is closed. Nested solvers read theirs late, so keep it as long as the solver."""

    def __init__(self, options: Mapping[str, object], prefix: str = "") -> None:
        database = PETSc.Options()
        present = database.getAll()
        self._added = []
        for name, value in options.items():
            if prefix + name not in present:
                database[prefix + name] = value
                self._added.append(prefix + name)

    def close(self) -> None:
        database = PETSc.Options()
        for name in self._added:
            del database[name]
        self._added = []

    def __enter__(self) -> "DefaultOptions":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PrivateOptions:
    """Options that are set within its `with` blocks exist only there, so that two live simulations share none."""

    def __init__(self) -> None:
        self._own: dict[str, str | None] = {}
        self._outside: set[str] = set()

    def __enter__(self) -> None:
        self._outside = set(PETSc.Options().getAll())
        DefaultOptions({name: value or None for name, value in self._own.items()})

    def __exit__(self, *_: object) -> None:
        database = PETSc.Options()
        self._own = {name: value for name, value in database.getAll().items() if name not in self._outside}
        for name in self._own:
            del database[name]


@contextmanager
def hidden_options(beginnings: tuple[str, ...]) -> Iterator[None]:
    """Within the block, PETSc does not see the options whose names begin in one of these ways."""
    database = PETSc.Options()
    hidden = {name: value for name, value in database.getAll().items() if name.startswith(beginnings)}
    for name in hidden:
        del database[name]
    try:
        yield
    finally:
        for name, value in hidden.items():
            database[name] = value or None
