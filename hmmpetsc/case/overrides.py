"""Changing a case's document by `--set KEY=VALUE`."""

import re
from pathlib import Path

from hmmpetsc.case import limits
from hmmpetsc.case.document import RawValue, normalised, parse_toml
from hmmpetsc.case.messages import KeyLocation, format_value
from hmmpetsc.errors import InputError

_TEXT_KEYS = ("file", "formula", "where", "key", "unit")
"""Their values are text even if they look like something else, as `unit=1` does."""
_MOST_INDEX_DIGITS = 8
_MOST_NAMES_LISTED = 20


def apply_override(document: RawValue, setting: str, root: KeyLocation) -> str:
    """Write one `KEY=VALUE` into the document, and return the dotted key as messages spell it.

    An entry of a list may be named as `well.0`, as `well[0]`, or by its `name`. Messages use the first of these.
    """
    key, equals_sign, text = setting.partition("=")
    dotted_key = re.sub(r"\[(\w+)\]", r".\1", key.strip())
    parts = dotted_key.split(".")
    try:
        if not equals_sign or not all(parts) or len(parts) > limits.NESTING:
            raise InputError("write KEY=VALUE with a dotted key, as in time.end='20 day' or well.0.rate=1e-3")
        name = parts[-1]
        value = normalised(_parse_value(text.strip(), name), Path.cwd(), root, name)
        _, spelt_parts = _with_value(document, parts, value)
    except InputError as error:
        raise root.error(f"--set {format_value(setting)}: {error}") from None
    return ".".join(spelt_parts)


def _parse_value(text: str, name: str) -> RawValue:
    """The text as TOML, or else as it stands, so that a string needs no quotes on the command line."""
    try:
        parsed = parse_toml(f"value = {text}")
    except ValueError:
        if text.startswith(("[", "{")):
            raise InputError("the list or table is not valid TOML. Does the shell remove its quotes?") from None
        return text
    value = parsed["value"]
    has_further_lines = len(parsed) > 1
    if has_further_lines or (name in _TEXT_KEYS and not isinstance(value, str)):
        return text
    return value


def _with_value(present: RawValue | None, parts: list[str], value: RawValue) -> tuple[RawValue, list[str]]:
    """What `present` becomes with the value under the parts of a dotted key, and those parts as messages spell them.

    A table or a list is changed in place. Where there is neither, one is made.
    """
    if not parts:
        return value, []
    part, *inner_parts = parts
    if not isinstance(present, dict | list):
        present = [] if part.isdecimal() else {}

    if isinstance(present, dict):
        present[part], spelt_parts = _with_value(present.get(part), inner_parts, value)
        return present, [part, *spelt_parts]

    index = _index_of_entry(present, part)
    if index == len(present):
        present.append({})
    present[index], spelt_parts = _with_value(present[index], inner_parts, value)
    return present, [str(index), *spelt_parts]


def _index_of_entry(entries: list[RawValue], part: str) -> int:
    """The index that a part of a dotted key gives by number or by name. The one after the last is for a new entry."""
    if part.isdecimal() and len(part) <= _MOST_INDEX_DIGITS and int(part) <= len(entries):
        return int(part)
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if part in names:
        return names.index(part)
    or_names = "".join(f", or {name}" for name in names[:_MOST_NAMES_LISTED] if isinstance(name, str))
    raise InputError(
        f"{format_value(part)} names no entry of that list. Give an index from 0 to {len(entries)}{or_names}"
    )
