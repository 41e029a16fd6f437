"""Defaults in PETSc's options database, which whatever is already there overrides."""

from collections.abc import Mapping

from hmmpetsc.parallel.runtime import PETSc


class Defaults:
    """Holds default options until it is closed. Nested solvers read theirs late, so keep it as long as the solver."""

    def __init__(self, options: Mapping[str, object], prefix: str = "") -> None:
        database = PETSc.Options()
        present = database.getAll()
        self._added = [prefix + name for name in options if prefix + name not in present]
        for name in self._added:
            database[name] = options[name.removeprefix(prefix)]

    def close(self) -> None:
        database = PETSc.Options()
        for name in self._added:
            del database[name]
        self._added = []

    def __enter__(self) -> "Defaults":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
