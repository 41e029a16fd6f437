"""The document of a case: its values as the user wrote them, in plain tables and lists.

It comes from TOML text or from Python objects. Reading the case fills in the defaults, and the result is what a run
stores as `case.toml`.
"""

import datetime
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.case import limits
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.errors import InputError
from hmmpetsc.readers.text import read_text

RawScalar: TypeAlias = bool | int | float | str | datetime.date | datetime.time
RawValue: TypeAlias = RawScalar | NDArray[np.generic] | list["RawValue"] | dict[str, "RawValue"]
"""Anything that TOML can hold, or a NumPy array. It has not been checked, and its units have not been converted."""
RawTable: TypeAlias = dict[str, RawValue]

_TOO_DEEP = f"the nesting passes the limit of {limits.NESTING} levels"
_LONGEST_QUOTE = 200
"""The most characters of a faulty line, or of the parser's complaint, that a message repeats."""

_FIELD_KEYS = ("permeability", "porosity", "saturation", "exact_permeability", "wetting", "nonwetting")
"""Under these keys, a NumPy array of two or more axes is a grid of voxels. Under others it stands for lists."""
_LARGEST_ARRAY_OF_LISTS = 3 * limits.ENTRIES
"""The numbers in the longest path of a well. A larger array is never turned into lists."""

# tomllib's memory grows with the square of the number of parts in a dotted key, so one of 100 parts never reaches it.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.){0,999}+"|'[^'\n]{0,999}+')"""
_OVERLONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{100}}")

_ERROR_POSITION = re.compile(r" \(at (?:line (?P<line>\d+), column \d+|end of document)\)")
_SINGLE_BRACKETS = r"^\s*\[(well|boundary|rock\.region)\]"
_USE_DOUBLE_BRACKETS = "Head each entry with double brackets, as in [[well]]"
_REMEDIES = (
    (r"[“”‘’„]", 'Write plain quotes, "like this"'),
    (r'"[^"]*\\', "Write / in place of \\ in a path, or put the path in single quotes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write a decimal point"),
    (r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of a decimal point, as in 0.5 or 1.0e5"),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true or false in lower case"),
    (r"[=,\[]\s*-?[\d.]+(e-?\d+)?\s+[A-Za-z%]", 'Put a quantity with a unit in quotes, as in "20 day"'),
    (r"=\s*[A-Za-z./]", "Put text in quotes"),
    (r"\{[^}]*$", "Keep a { table } on one line"),
    (_SINGLE_BRACKETS, _USE_DOUBLE_BRACKETS),
)
"""Patterns of common mistakes in a line that is not valid TOML. The first that matches gives the remedy."""


def read_document(path: Path) -> RawTable:
    """The tables of a TOML file. If it is not valid TOML, the InputError names the line and a remedy."""
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    if size > limits.CASE_BYTES:
        raise InputError(f"{path}: {size:,} bytes are past the limit of {limits.CASE_BYTES:,} for a case file")
    text = read_text(path)
    try:
        return parse_toml(text)
    except ValueError as error:
        raise InputError(f"{path}: {_explain_syntax_error(str(error), text)}") from None


def parse_toml(text: str) -> RawTable:
    """As `tomllib.loads`, but nesting that would exhaust the stack or the memory also raises ValueError."""
    if _OVERLONG_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _explain_syntax_error(complaint: str, text: str) -> str:
    """`complaint` is the parser's message about the file's `text`."""
    position = _ERROR_POSITION.search(complaint)
    if not position:
        return f"this is not valid TOML: {complaint[:_LONGEST_QUOTE]}"
    last_line_number = text.rstrip().count("\n") + 1
    line_number = int(position["line"] or last_line_number)
    line = text.split("\n")[line_number - 1].strip()[:_LONGEST_QUOTE]
    reason = complaint[: position.start()][:_LONGEST_QUOTE]
    return f"line {line_number}: not valid TOML ({reason}) in {line!r}. {_remedy(complaint, line)}"


def _remedy(complaint: str, line: str) -> str:
    is_repetition = re.search("twice|overwrite|Duplicate", complaint)
    if is_repetition:
        return _USE_DOUBLE_BRACKETS if re.search(_SINGLE_BRACKETS, line) else "Give each key and table once"
    for pattern, remedy in _REMEDIES:
        if re.search(pattern, line):
            return remedy
    return "Write `key = value`, and close every quote and bracket"


def normalised(value: object, folder: Path, root: KeyLocation, key: str = "", depth: int = 0) -> RawValue:
    """A copy of a value for the document: made of dicts, lists and Python's own scalars, and with absolute paths.

    value    from TOML or from Python. A key whose value is None is left out, and a grid's array is not copied
    folder   where relative paths start
    root     the location of the whole case
    key      the name under which the value stands, which tells whether it is a path or a field
    depth    the number of tables and lists round it
    """
    if depth > limits.NESTING:
        raise root.error(_TOO_DEEP)
    if isinstance(value, Mapping):
        items = {str(name): item for name, item in value.items() if item is not None}
        return {name: normalised(item, folder, root, name, depth + 1) for name, item in items.items()}
    if isinstance(value, np.ndarray):
        if key == "array":
            return value
        is_grid = value.ndim > 1 and key in _FIELD_KEYS
        if is_grid or value.size > _LARGEST_ARRAY_OF_LISTS:
            return {"array": value}
        return normalised(value.tolist(), folder, root, key, depth + 1)
    if isinstance(value, list | tuple):
        return [normalised(item, folder, root, key, depth + 1) for item in value]
    if key == "file" and isinstance(value, str | os.PathLike):
        return _absolute_path(os.fspath(value), folder)
    if isinstance(value, np.generic):
        value = value.item()
    # An object of any other type is refused later, by the kind of its key.
    return cast(RawScalar, value)


def _absolute_path(name: str, folder: Path) -> str:
    if not name or not name.isprintable():
        return name  # It is refused later, and the message should show it as it was written.
    path = os.path.join(folder, os.path.expanduser(name))
    # A case that was written on Windows has backslashes.
    with_slashes = os.path.join(folder, os.path.expanduser(name.replace("\\", "/")))
    if not os.path.exists(path) and os.path.exists(with_slashes):
        path = with_slashes
    # Resolving the links makes `..` mean what it does to the system. The file keeps its own name, even if it is a link.
    parent, file_name = os.path.split(path)
    return os.path.join(os.path.realpath(parent), file_name)
