"""The names of the files in a results folder."""

import re
from pathlib import Path

from hmmpetsc.core.files import PARTIAL

SUMMARY = "summary.json"
HISTORY = "history.csv"
WELLS = "wells.csv"
INDEX = "solution.xdmf"
REPORT = "report.html"
CASE = "case.toml"
CASE_ARRAYS = "case_arrays.npz"
FIELDS = "fields"
CHECKPOINTS = "checkpoints"
FINE = "fine"
LOCK = ".hmmpetsc-lock"

_NUMBERED = re.compile(r"[0-9]{6,}\.h5")


def field_path(folder: Path, number: int) -> Path:
    return folder / FIELDS / f"{number:06d}.h5"


def checkpoint_path(folder: Path, steps: int) -> Path:
    return folder / CHECKPOINTS / f"{steps:08d}.h5"


def numbered(directory: Path) -> list[Path]:
    """The field files or the checkpoints in a directory, oldest first."""
    paths = (path for path in directory.glob("*.h5") if _NUMBERED.fullmatch(path.name))
    return sorted(paths, key=lambda path: int(path.stem))


def partial_files(folder: Path) -> list[Path]:
    """What a run leaves when it is killed while it writes."""
    patterns = (SUMMARY, HISTORY, WELLS, INDEX, REPORT, CASE, CASE_ARRAYS, f"{FIELDS}/*.h5", f"{CHECKPOINTS}/*.h5")
    return [path for pattern in patterns for path in folder.glob(pattern + PARTIAL)]


def derived_files(folder: Path) -> list[Path]:
    """Files that describe the results as they were when the last call ended."""
    fine = [path for pattern in ("*.h5", "*.xdmf") for path in (folder / FINE).glob(pattern)]
    return [*_present(folder, SUMMARY, REPORT), *fine]


def result_files(folder: Path) -> list[Path]:
    """All the program's own files but the case. Checkpoints come first: none may outlive the results it belongs to."""
    return [
        *numbered(folder / CHECKPOINTS),
        *derived_files(folder),
        *_present(folder, INDEX, HISTORY, WELLS),
        *numbered(folder / FIELDS),
    ]


def case_files(folder: Path) -> list[Path]:
    return _present(folder, CASE, CASE_ARRAYS)


def _present(folder: Path, *names: str) -> list[Path]:
    return [folder / name for name in names if (folder / name).exists()]
