"""Checking that a run may write into a results folder, and keeping other runs out of it. Only rank 0 does this."""

import errno
import fcntl
import os
import time
from pathlib import Path

from hmmpetsc.core.files import remove_files
from hmmpetsc.errors import InputError
from hmmpetsc.results import layout

_LOCK_TIMEOUT = 2.0
"""Seconds to wait for the lock, because the ranks of a killed run take a moment to die."""
_LOCK_RETRY_INTERVAL = 0.05
_SIGNS_OF_A_RUN = (layout.LOCK, layout.INDEX, layout.SUMMARY, layout.CHECKPOINTS)
"""A folder that holds any of these has been written by a run."""


class FolderLock:
    """The right to write into a folder. The lock dies with its process, so a killed run blocks nothing.

    A run calls `check_folder` before it sets up its simulation, and `acquire` afterwards. So a bad folder is refused at
    once, and a case that cannot be set up leaves nothing behind.
    """

    def __init__(self, folder: Path, overwrite: bool, restart: bool) -> None:
        self._folder = folder
        self._overwrite = overwrite
        self._restart = restart
        self._lock_descriptor: int | None = None
        self._file_system_has_locks = True
        self._results_at_check: list[Path] = []

    def check_folder(self) -> None:
        """Raise InputError if the run may not use the folder. Nothing is written.

        If the lock file is there already, the lock is taken here and now.
        """
        self._check_writable()
        if (self._folder / layout.LOCK).exists():
            self._wait_for_lock()
        self._results_at_check = layout.result_files(self._folder)
        self._check_nothing_is_lost()

    def acquire(self) -> bool:
        """Make the folder and its subfolders, lock it, and remove the half-written files of a killed run.

        Returns False if the file system has no locks, so that nothing keeps a second run out.
        """
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._lock_descriptor is None:
            self._wait_for_lock()
            if layout.result_files(self._folder) != self._results_at_check:
                raise InputError(f"{self._folder}: another run has just written here. Choose another --output")
        (self._folder / layout.FIELDS).mkdir(exist_ok=True)
        (self._folder / layout.CHECKPOINTS).mkdir(exist_ok=True)
        remove_files(layout.partial_files(self._folder))
        return self._file_system_has_locks

    def release(self) -> None:
        """Give up the lock, if it is held. The lock file stays."""
        if self._lock_descriptor is not None:
            os.close(self._lock_descriptor)
            self._lock_descriptor = None

    def _check_writable(self) -> None:
        """The folder need not exist yet. Its nearest parent that does must then be writable."""
        folder_and_parents = [self._folder, *self._folder.absolute().parents]
        existing = next(path for path in folder_and_parents if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{self._folder}: {existing} is not a folder. Choose another --output")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{self._folder}: you may not write into {existing}. Choose another --output")

    def _check_nothing_is_lost(self) -> None:
        """Results are replaced only if the user asks for that, and a user's own case file never is."""
        is_from_a_run = any((self._folder / name).exists() for name in _SIGNS_OF_A_RUN)
        case_files = layout.case_files(self._folder)
        if case_files and not is_from_a_run:
            raise InputError(
                f"{case_files[0]}: no run wrote this file, and a run into {self._folder} would replace it. "
                "Choose another --output"
            )
        is_in_use = bool(self._results_at_check or case_files)
        may_reuse = self._overwrite or (self._restart and is_from_a_run)
        if is_in_use and not may_reuse:
            raise InputError(
                f"{self._folder}: this folder already holds results. "
                "Add --restart to go on from them, add --overwrite to replace them, or choose another --output"
            )

    def _wait_for_lock(self) -> None:
        self._lock_descriptor = os.open(self._folder / layout.LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _LOCK_TIMEOUT
        while not self._try_to_lock(self._lock_descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{self._folder}: another run is writing here. Wait for it, stop it, or choose another --output"
                )
            time.sleep(_LOCK_RETRY_INTERVAL)

    def _try_to_lock(self, descriptor: int) -> bool:
        """Returns False only if another process holds the lock."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            # Lustre and NFS can be mounted without locks. The run then goes on without one.
            self._file_system_has_locks = False
        return True
