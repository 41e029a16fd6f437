"""A table of numbers from a CSV file, as spreadsheets and people save it.

Titles, comments, empty rows and empty columns are passed over. The separator and the decimal mark are found from the
whole file, and where it can be read in two ways it is refused.
"""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.text import excerpt, read_text

_NUMBER = r"[-+]?(?:(?:\d[\d.,]*+|[.,]\d++)(?:[ed][-+]?\d++)?%?|nan|inf)"
_STARTS_WITH_NUMBER = re.compile(rf"""[\s,;|"']*+{_NUMBER}(?:(?<=,)|(?![^\s,;|"']))""", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,'’ ]*+(?:[eEdD][-+]?\d+)?%?")
_WORD = re.compile(r"(?<![\w#/.])(?!nan\b|inf\b)[^\W\d_]", re.IGNORECASE)
_HAS_CONTENT = re.compile(r"""[\s,;|"]*+(?!#\s|#$|##|--|//|#(?!N/A|DIV|NUM|REF|VALUE|NAME))\S""")
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_QUOTED = re.compile(r'"[^"\n]*"')
_POINT_DECIMAL = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eEdD][-+]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eEdD][-+]?\d+)?")
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


@dataclass(frozen=True, eq=False)
class Sheet:
    values: Floats
    """One row for each line of numbers. An empty cell is NaN, and one in a column of text is infinite."""
    lines: Ints
    names: tuple[str, ...] | None
    """The header in lower case, without units, if there is one."""
    units: tuple[str, ...]
    """What the header gives in brackets, or in a row of its own."""
    is_ragged: bool
    """Whether some lines are shorter than others."""


def read_sheet(path: Path) -> Sheet:
    text = read_text(path)
    declared = _DECLARED.match(text)
    lines = text.split("\n")
    del text
    start = next((n for n, line in enumerate(lines) if _is_data(line) or _is_labelled(line, lines[n - 1])), None)
    if start is None:
        raise InputError(f"{path}: there is no row of numbers. Give a table, with one number in each cell.")
    numbers = [n for n in range(start, len(lines)) if _HAS_CONTENT.match(lines[n])]
    body, line_numbers = [lines[n] for n in numbers], np.array(numbers) + 1
    head = [line for line in lines[bool(declared) : start] if line.strip(' \t,;|"')]
    separator = declared[1] if declared else _separator(path, body, head, start + 1)
    values, is_ragged = _plain_numbers(body, separator), False
    if values is None:
        values, is_ragged = _any_numbers(path, body, line_numbers, separator, bool(head))
    used = np.flatnonzero(~np.isnan(values).all(axis=0))
    if not len(used):
        raise InputError(f"{path}: there is no row of numbers. Give a table, with one number in each cell.")
    names, units = _header(head, separator, used)
    _check_no_lost_row(path, lines[:start], separator, len(used))
    if names is None and len(used) <= used[-1] - used[0]:
        used = np.arange(used[0], used[-1] + 1)
    return Sheet(values[:, used], line_numbers, names, units, is_ragged)


def _is_data(line: str) -> bool:
    return bool(_STARTS_WITH_NUMBER.match(line)) and not _WORD.search(line.partition("#")[0])


def _is_labelled(line: str, above: str) -> bool:
    """A row of numbers that also has cells of text, such as a sample's name, under a header with as many cells."""
    for separator in ";\t,":
        cells, names = _cells(line, separator), _cells(above, separator)
        if len(cells) == len(names) > 2 and not any(map(_NUMBER_LIKE.fullmatch, names)):
            return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells) >= 2
    return False


def _separator(path: Path, body: list[str], head: list[str], line: int) -> str | None:
    """None stands for any run of blanks."""
    sample = [_QUOTED.sub("0", row.partition("#")[0]).strip(" ") for row in body[:1000]]
    text = "\n".join(sample)
    for separator in ";|":
        if separator in text:
            return separator
    if "\t" in text and not re.search(r",\t|\t,\s", text):
        return None if re.search(r"\d +[-\d]|\d\t\t+[-\d]", text) else "\t"
    if "," not in text or (re.search(r"\d +[-\d]", text) and not re.search(r", ", text)):
        return None
    if all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", row) for row in sample):
        if not all("," in row for row in sample):
            return ";"
        if not head or "," not in head[-1]:
            raise InputError(
                f"{path}, line {line}: {excerpt(sample[0])} is ambiguous: one number with a decimal comma, or two. "
                "Add a first line sep=; for the former or sep=, for the latter."
            )
    return ","


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, ValueError):
        return [line]


def _plain_numbers(body: list[str], separator: str | None) -> Floats | None:
    """The quick way, for a full table with decimal points. Beside semicolons, a point may group thousands."""
    try:
        return None if separator == ";" else np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
    except (ValueError, TypeError):
        return None


def _any_numbers(
    path: Path, body: list[str], lines: Ints, separator: str | None, has_head: bool
) -> tuple[Floats, bool]:
    rows = [_cells(re.sub(r"\s#\s.*", "", line) if "#" in line else line, separator) for line in body]
    lengths = np.array([len(row) for row in rows])
    if lengths.max() * len(rows) > 4 * lengths.sum() + 1000:
        raise InputError(
            f"{path}, line {lines[lengths.argmax()]}: this row is far longer than the rest. Even them out."
        )
    if has_head:
        _blot_out_notes(rows, int(lengths.max()))
    cells, cell_lines = [cell for row in rows for cell in row], lines.repeat(lengths)
    del rows
    text = "\n".join(cells).replace("D", "e").replace("d", "e").replace("_", "?")
    text = _THOUSANDS_GAP.sub("", text) if " " in text or "'" in text or "’" in text else text
    words = _with_points(path, text, cell_lines, separator).split("\n")
    try:
        flat = np.array([word or "nan" for word in words], dtype=np.float64)
    except ValueError:
        n = next(n for n, word in enumerate(words) if not _is_number(word or "nan"))
        remedy = "Write a fraction instead of percent." if "%" in cells[n] else "Keep only numbers below the header."
        raise InputError(f"{path}, line {cell_lines[n]}: {excerpt(cells[n])} is not a number. {remedy}") from None
    values = np.full((len(lengths), lengths.max()), np.nan)
    values[np.arange(lengths.max()) < lengths[:, None]] = flat
    return values, bool(np.ptp(lengths))


def _blot_out_notes(rows: list[list[str]], columns: int) -> None:
    """A column with no number at all keeps its place, but only those who ask for it are refused."""
    for column in range(columns):
        if not any(len(row) > column and _NUMBER_LIKE.fullmatch(row[column]) for row in rows):
            for row in rows:
                if len(row) > column and row[column]:
                    row[column] = "inf"


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _with_points(path: Path, text: str, lines: Ints, separator: str | None) -> str:
    """Cells, one to a line, rewritten with a decimal point and no mark between thousands."""
    if "," not in text and (separator != ";" or "." not in text):
        return text
    if "." not in text and separator == ";":
        return text.replace(",", ".")
    cells = text.split("\n")
    marked = [n for n, cell in enumerate(cells) if "," in cell or "." in cell]
    against_point = next((n for n in marked if not _POINT_DECIMAL.fullmatch(cells[n])), None)
    against_comma = next((n for n in marked if not _COMMA_DECIMAL.fullmatch(cells[n])), None)
    if against_point is None and against_comma is None:
        raise InputError(
            f"{path}, line {lines[marked[0]]}: {excerpt(cells[marked[0]])} is ambiguous: its mark may be a decimal "
            "one or stand between thousands. Save the file with decimal points, and commas between the cells."
        )
    if against_point is None:
        return text.replace(",", "")
    if against_comma is None:
        return text.replace(".", "").replace(",", ".")
    if against_point == against_comma:
        return text
    raise InputError(
        f"{path}, lines {lines[against_comma]} and {lines[against_point]}: {excerpt(cells[against_comma])} and "
        f"{excerpt(cells[against_point])} are not numbers with the same decimal mark. Use points throughout."
    )


def _header(head: list[str], separator: str | None, used: Ints) -> tuple[tuple[str, ...] | None, tuple[str, ...]]:
    """The last line above the numbers that has a cell for each column, unless it holds only units."""
    units = [""] * len(used)
    for line in reversed(head[-3:]):
        line = line.lstrip("#/% ").removeprefix("--")
        cells = _cells(re.sub(r"(?<=[^\s)\]]) (?=[(\[])", "", line) if separator is None else line, separator)
        if separator is None and len(cells) != len(used) > 1 and "\t" in line:
            cells = [cell for cell in _cells(line, "\t") if cell]
        if separator is None and len(cells) != len(used) > 1:
            continue
        cells = [line.strip('" ')] if separator is None and len(used) == 1 else cells
        if len(cells) <= used[-1]:
            continue
        parts = [_name_and_unit(cells[n]) for n in used]
        units = [unit or old for (_, unit), old in zip(parts, units, strict=True)]
        names = tuple(name for name, _ in parts)
        if sum(map(bool, names)) >= min(2, len(names)) and not {"-", "fraction", "frac", "md"} & {
            *map(str.lower, names)
        }:
            return tuple(name.lower() for name in names), tuple(units)
        if sum(map(bool, cells)) > 1:
            units = [old or name for name, old in zip(names, units, strict=True)]
    return None, tuple(units)


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _IN_BRACKETS.fullmatch(cell[:200])
    return (match[1], match[2].strip()) if match else (cell, "")


def _check_no_lost_row(path: Path, head: list[str], separator: str | None, columns: int) -> None:
    """A first row with a slip or a note in it must not pass for a title."""
    for n, line in enumerate(head):
        cells = [cell for cell in _cells(line, separator) if cell] if _HAS_CONTENT.match(line) else []
        words = [cell for cell in cells if not _is_number(cell.replace(",", "."))]
        numbers = len(cells) - len(words)
        has_slip = len(cells) == columns and (numbers >= len(words) or all(word[0].isdigit() for word in words))
        has_note = numbers >= max(columns, 2) and cells[0] not in words
        if has_slip or has_note:
            raise InputError(f"{path}, line {n + 1}: {excerpt((words or cells)[0])} is not a number. Correct it.")
