"""Taking a results folder for one run. Only rank 0 does this."""

import errno
import fcntl
import os
import time
from collections.abc import Iterable
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.results import layout

_PATIENCE = 2.0
"""Seconds to wait for the lock: the ranks of a killed run take a moment to die."""


class FolderLock:
    """The right to write into a folder. The lock dies with its process, so a killed run blocks nothing."""

    def __init__(self, folder: Path, overwrite: bool, restart: bool) -> None:
        self._folder, self._overwrite, self._restart = folder, overwrite, restart
        self._descriptor: int | None = None
        self._seen: list[Path] = []
        self.can_lock = True

    def inspect(self) -> None:
        """Refuse a folder that the run could not use, without writing anything."""
        self._check_writable()
        if (self._folder / layout.LOCK).exists():
            self._lock()
        self._seen = layout.result_files(self._folder)
        self._check_unused()

    def take(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._descriptor is None:
            self._lock()
            if layout.result_files(self._folder) != self._seen:
                raise InputError(f"{self._folder}: another run has just written here. Choose another --output")
        for name in (layout.FIELDS, layout.CHECKPOINTS):
            (self._folder / name).mkdir(exist_ok=True)
        remove(layout.partial_files(self._folder))

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _check_writable(self) -> None:
        existing = next(path for path in (self._folder, *self._folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{self._folder}: {existing} is not a folder. Choose another --output")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{self._folder}: you may not write into {existing}. Choose another --output")

    def _check_unused(self) -> None:
        marks = (layout.LOCK, layout.INDEX, layout.SUMMARY, layout.CHECKPOINTS)
        is_ours = any((self._folder / name).exists() for name in marks)
        cases = layout.case_files(self._folder)
        if cases and not is_ours:
            raise InputError(
                f"{cases[0]}: no run wrote this file, and a run into {self._folder} would replace it. "
                "Choose another --output"
            )
        if (self._seen or cases) and not (self._overwrite or (self._restart and is_ours)):
            raise InputError(
                f"{self._folder}: this folder already holds results. "
                "Add --restart to go on from them, add --overwrite to replace them, or choose another --output"
            )

    def _lock(self) -> None:
        self._descriptor = os.open(self._folder / layout.LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _PATIENCE
        while not self._try_lock(self._descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{self._folder}: another run is writing here. Wait for it, stop it, or choose another --output"
                )
            time.sleep(0.05)

    def _try_lock(self, descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            self.can_lock = False  # Lustre and NFS can be mounted without locks.
        return True


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
