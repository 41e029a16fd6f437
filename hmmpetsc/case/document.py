"""The plain tables and lists of a case: from TOML text, from Python objects, and changed by `--set`."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.place import Place, shown
from hmmpetsc.errors import InputError
from hmmpetsc.readers.text import read_text

_GRIDDED = ("permeability", "porosity", "saturation", "exact_permeability", "wetting", "nonwetting")
# tomllib's memory grows with the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,999}+"|'[^'\n]{0,999}+')[ \t]*+){100}""")
_HINTS = (
    (r"[“”‘’„]", 'Write plain quotes, "like this"'),
    (r'"[^"]*\\', "Write / in place of \\ in a path, or put the path in single quotes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write a decimal point"),
    (r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of a decimal point, as in 0.5 or 1.0e5"),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true or false in lower case"),
    (r"[=,\[]\s*-?[\d.]+(e-?\d+)?\s+[A-Za-z%]", 'Put a quantity with a unit in quotes, as in "20 day"'),
    (r"=\s*[A-Za-z./]", "Put text in quotes"),
    (r"\{[^}]*$", "Keep a { table } on one line"),
    (r"^\s*\[(well|boundary|rock\.region)\]", "Head each entry with double brackets, as in [[well]]"),
)


def read_document(path: Path) -> dict[str, Any]:
    if os.path.isfile(path) and (size := os.path.getsize(path)) > limits.CASE_BYTES:
        raise InputError(f"{path}: {size:,} bytes are past the limit of {limits.CASE_BYTES:,} for a case file")
    text = read_text(path)
    try:
        return _parse(text)
    except ValueError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        if not _LONG_KEY.search(text):
            return tomllib.loads(text)
    except RecursionError:
        pass
    raise ValueError(f"the nesting passes the limit of {limits.NESTING} levels")


def _explain(reason: str, text: str) -> str:
    position = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", reason)
    if not position:
        return f"this is not valid TOML: {reason[:200]}"
    lines = text.split("\n")
    number = int(position[1] or len(text.rstrip().split("\n")))
    line = lines[number - 1].strip()[:200]
    repeated = "Give each key and table once" if re.search("twice|overwrite|Duplicate", reason) else ""
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line) and (not repeated or "[[" in hint))
    remedy = next(hints, repeated or "Write `key = value`, and close every quote and bracket")
    return f"line {number}: not valid TOML ({reason[: position.start()][:200]}) in {line!r}. {remedy}"


def plain(value: Any, folder: Path, place: Place, key: str = "", depth: int = 0) -> Any:
    """A copy made of dicts, lists and scalars, with absolute paths. None leaves a key out."""
    if depth > limits.NESTING:
        raise place.error(f"the nesting passes the limit of {limits.NESTING} levels")
    if isinstance(value, Mapping):
        given = {str(name): item for name, item in value.items() if item is not None}
        return {name: plain(item, folder, place, name, depth + 1) for name, item in given.items()}
    if isinstance(value, np.ndarray):
        if key == "array":
            return value
        if (value.ndim > 1 and key in _GRIDDED) or value.size > 3 * limits.ENTRIES:
            return {"array": value}
        return plain(value.tolist(), folder, place, key, depth + 1)
    if isinstance(value, list | tuple):
        return [plain(item, folder, place, key, depth + 1) for item in value]
    if key == "file" and isinstance(value, str | os.PathLike):
        return _absolute(os.fspath(value), folder)
    return value.item() if isinstance(value, np.generic) else value


def _absolute(name: str, folder: Path) -> str:
    if not name or not name.isprintable():
        return name
    # A case written on Windows has backslashes. The real path makes `..` mean what it does to the system.
    paths = [os.path.join(folder, os.path.expanduser(spelling)) for spelling in (name, name.replace("\\", "/"))]
    parent, last = os.path.split(next(filter(os.path.exists, paths), paths[0]))
    return os.path.join(os.path.realpath(parent), last)


def override(document: dict[str, Any], setting: str, place: Place) -> str:
    """Apply one `KEY=VALUE`, and return the key as messages spell it."""
    key, equals, text = setting.partition("=")
    parts = re.sub(r"\[(\w+)\]", r".\1", key.strip()).split(".")
    try:
        if not equals or not all(parts) or len(parts) > limits.NESTING:
            raise InputError("write KEY=VALUE with a dotted key, as in time.end='20 day' or well.0.rate=1e-3")
        holder: Any = document
        steps: list[str | int] = []
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            steps.append(step := _step(holder, part))
            present = holder.get(step) if isinstance(holder, dict) else holder[step]
            if following is None:
                holder[step] = plain(_value(text.strip(), part), Path.cwd(), place, part)
            elif not isinstance(present, dict | list):
                holder[step] = [] if following.isdecimal() else {}
            holder = holder[step]
    except InputError as error:
        raise place.error(f"--set {shown(setting)}: {error}") from None
    return ".".join(map(str, steps))


def _step(holder: dict[str, Any] | list[Any], part: str) -> str | int:
    """The key or the index that a part of a dotted key names. The index after the last adds an entry."""
    if isinstance(holder, dict):
        return part
    if part.isdecimal() and len(part) < 9 and int(part) <= len(holder):
        holder += [{}] * (int(part) == len(holder))
        return int(part)
    names = [item.get("name") if isinstance(item, dict) else None for item in holder]
    if part not in names:
        known = "".join(f", or {name}" for name in names[:20] if isinstance(name, str))
        raise InputError(f"{shown(part)} names no entry of that list. Give an index from 0 to {len(holder)}{known}")
    return names.index(part)


def _value(text: str, key: str) -> Any:
    try:
        parsed = _parse(f"value = {text}")
    except ValueError:
        if text.startswith(("[", "{")):
            raise InputError("the list or table is not valid TOML. Does the shell remove its quotes?") from None
        return text
    is_text = key in ("file", "formula", "where", "key", "unit") and not isinstance(parsed["value"], str)
    return text if is_text or len(parsed) > 1 else parsed["value"]
