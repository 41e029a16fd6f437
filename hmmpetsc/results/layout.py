"""The names of the files in a results folder, and lists of those that a folder holds.

A user may keep other files there. The lists hold only names that the program itself gives, so a run removes no others.
"""

import re
from pathlib import Path

from hmmpetsc.case import file_names
from hmmpetsc.core.files import PARTIAL

SUMMARY = "summary.json"
HISTORY = "history.csv"
WELLS = "wells.csv"
CURVES = "effective_curves.csv"
INDEX = "solution.xdmf"
"""The index of the field files, which ParaView opens."""
REPORT = "report.html"
CASE = file_names.CASE_FILE
CASE_ARRAYS = file_names.ARRAY_FILE
"""The arrays of a case that was built in Python."""
LOCK = ".hmmpetsc-lock"

# Subfolders.
FIELDS = "fields"
CHECKPOINTS = "checkpoints"
VERIFICATION = "verification"
"""Holds the results of the better run with which `hmmpetsc verify` compares this one."""
RECONSTRUCTED = "fine"
"""Holds the flow on the rock's own grid, which `hmmpetsc reconstruct` writes."""
RECONSTRUCTED_INDEX = f"{RECONSTRUCTED}/fine.xdmf"

_NUMBERED_NAME = re.compile(r"[0-9]{6,}\.h5")


def field_path(folder: Path, number: int) -> Path:
    """The field file of one output time. They are numbered from 0."""
    return folder / FIELDS / f"{number:06d}.h5"


def checkpoint_path(folder: Path, steps: int) -> Path:
    """The checkpoint that holds the state after so many steps."""
    return folder / CHECKPOINTS / f"{steps:08d}.h5"


def number_of(path: Path) -> int:
    """The number that a field file or a checkpoint is named by."""
    return int(path.stem)


def numbered_files(subfolder: Path) -> list[Path]:
    """The field files or the checkpoints in a subfolder, oldest first."""
    paths = [path for path in subfolder.glob("*.h5") if _NUMBERED_NAME.fullmatch(path.name)]
    return sorted(paths, key=number_of)


def partial_files(folder: Path) -> list[Path]:
    """The half-written files that a run leaves when it is killed while it writes."""
    patterns = [SUMMARY, HISTORY, WELLS, CURVES, INDEX, REPORT, CASE, CASE_ARRAYS]
    patterns += [f"{FIELDS}/*.h5", f"{CHECKPOINTS}/*.h5", f"{RECONSTRUCTED}/*.h5", RECONSTRUCTED_INDEX]
    return [path for pattern in patterns for path in folder.glob(pattern + PARTIAL)]


def derived_files(folder: Path) -> list[Path]:
    """The files that describe the results as they were when the run last ended. A restart makes them stale."""
    return [*_existing(folder, SUMMARY, CURVES, REPORT, RECONSTRUCTED_INDEX), *numbered_files(folder / RECONSTRUCTED)]


def result_files(folder: Path) -> list[Path]:
    """All the program's own files but the case, in the order in which to remove them.

    The checkpoints come first, because none may outlive the results that it belongs to.
    """
    check = folder / VERIFICATION
    is_a_check = (check / LOCK).exists() and not check.is_symlink()
    return [
        *numbered_files(folder / CHECKPOINTS),
        *(result_files(check) if is_a_check else ()),
        *derived_files(folder),
        *_existing(folder, INDEX, HISTORY, WELLS),
        *numbered_files(folder / FIELDS),
    ]


def case_files(folder: Path) -> list[Path]:
    """The files under the names that a run gives its copy of the case. They may also be a user's own."""
    return _existing(folder, CASE, CASE_ARRAYS)


def _existing(folder: Path, *names: str) -> list[Path]:
    paths = [folder / name for name in names]
    return [path for path in paths if path.exists()]
