"""Running the commands of a set-up: progress while they work, and a remedy when they fail."""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

LONGEST_SILENCE = 10.0
"""Seconds between two lines of progress."""
_POLL_INTERVAL = 0.05
_SHOWN_LINES = 25
# What pip, the conda tools and the systems' package managers print when they reach no server.
_NO_NETWORK = re.compile(
    "NewConnectionError|NameResolutionError|ConnectTimeoutError|ReadTimeoutError|ProxyError|CondaHTTPError"
    "|Could not resolve|Couldn't resolve|Temporary failure|Failed to connect|Could not connect|Network is unreachable"
)
_held_locks: list[int] = []


class SetupError(Exception):
    """The set-up cannot go on. The message gives the cause and the remedy."""


class NetworkError(SetupError):
    """A download reached no server."""


def say(message: str) -> None:
    print(f"set-up: {message}", file=sys.stderr, flush=True)


class Progress:
    """Names a task as it starts, and again whenever it has been silent for long."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._started = self._spoken = time.monotonic()
        say(task)

    def pause(self) -> None:
        """Wait a moment for the task."""
        time.sleep(_POLL_INTERVAL)
        now = time.monotonic()
        if now - self._spoken >= LONGEST_SILENCE:
            self._spoken = now
            say(f"  {now - self._started:3.0f} s: still {self._task.partition(':')[0]}")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other set-ups out. Commands inherit the lock, so it holds until the last of a killed set-up's has ended."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as handle:
        if not _try_lock(handle.fileno()):
            progress = Progress("waiting for another set-up to finish")
            while not _try_lock(handle.fileno()):
                progress.pause()
        _held_locks.append(handle.fileno())
        try:
            yield
        finally:
            _held_locks.pop()


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class Command:
    """A command that runs quietly in the background. Leaving its `with` block ends it."""

    def __init__(self, words: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> None:
        self._words = [str(word) for word in words]
        self._log = tempfile.TemporaryFile()
        try:
            self._process = subprocess.Popen(
                self._words,
                env={**os.environ, **(variables or {})},
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=subprocess.STDOUT,
                pass_fds=_held_locks,
            )
        except OSError as error:
            self._log.close()
            raise SetupError(f"{self._words[0]} does not start: {error.strerror}") from error

    def __enter__(self) -> Command:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.wait()
        self._log.close()

    def finish(self, progress: Progress) -> None:
        """Wait for the end, and raise if it is a failure."""
        while self._process.poll() is None:
            progress.pause()
        if self._process.returncode != 0:
            self._log.seek(0)
            raise _failure(self._words, self._log.read().decode(errors="replace"))


def _failure(words: Sequence[str], output: str) -> SetupError:
    if _NO_NETWORK.search(output):
        program = "pip" if "pip" in words else Path(words[0]).name
        return NetworkError(
            f"{program} reached no server. The first set-up needs the network: connect, or set https_proxy, and run "
            "the same command again. On a cluster, run it once on a login node"
        )
    ending = "".join(f"    {line}\n" for line in output.splitlines()[-_SHOWN_LINES:])
    return SetupError(f"this command failed: {shlex.join(words)}\n{ending}Mend that, and run the same command again")


def call(task: str, words: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> None:
    """Run a command to its end. `task` tells the user what it does, as in "building PETSc: about 8 minutes"."""
    progress = Progress(task)
    with Command(words, variables) as command:
        command.finish(progress)


def succeeds(words: Sequence[str | Path], variables: Mapping[str, str] | None = None, given: bytes = b"") -> bool:
    """Whether a quick command, with `given` as its input, ends well."""
    environment = {**os.environ, **(variables or {})}
    try:
        return subprocess.run(words, env=environment, input=given, capture_output=True).returncode == 0
    except OSError:
        return False
