"""The head of a GSLIB (Geo-EAS) file: a title, the number of variables, and a line with the name of each.

The format itself does not describe the grid. These are the usual ways to add that:

    in the title      4 3 2,   rock (4x3x2),   nx=4 ny=3 nz=2,   or 4 3 2 with three sizes and three coordinates
    after the count   1 4 3 2, perhaps with the first cell's centre, the cells' sizes and the number of realisations
"""

import re
from dataclasses import dataclass
from itertools import takewhile

from hmmpetsc.readers.sheets.cells import is_float

_COUNT_LINE = re.compile(r"[ \t]*(?P<count>[1-9]\d{0,5})(?:[ \t][^/]*|[,;]*)")
_NAME_LINE = re.compile(r"[ \t\"']*(?!nan\b|inf\b)[^\W\d]", re.IGNORECASE)

_CROSSED_COUNTS = re.compile(r"(?<![\d.])(\d{1,9}) *[x×*] *(\d{1,9})(?: *[x×*] *(\d{1,9}))?(?!\.?\d)", re.IGNORECASE)
_NAMED_COUNTS = re.compile(r"\bnx\W+(\d{1,9})\W+ny\W+(\d{1,9})(?:\W+nz\W+(\d{1,9}))?", re.IGNORECASE)
_COUNTS_IN_A_ROW = re.compile(r"(?<![\w.-])(\d{1,9})[ \t,;]+(\d{1,9})(?:[ \t,;]+(\d{1,9}))?(?![\w.])")
_AXES = 3

_Triple = tuple[float, ...]


@dataclass(frozen=True)
class StatedGrid:
    """What the first two lines say of the grid."""

    shape: tuple[int, ...]
    """(nx, ny, nz)."""
    is_certain: bool
    """False for numbers among the words of a title, which may mean something else."""
    cell_sizes: _Triple | None = None
    """In m."""
    origin: _Triple | None = None
    """The grid's lowest corner, in m."""
    has_unread_numbers: bool = False
    """Whether numbers follow the shape whose meaning the file does not show."""


def variable_count(beginning: str) -> int | None:
    """The number of variables in a text file that begins so, or None if it is no GSLIB file."""
    lines = beginning.split("\n")
    count_line = _COUNT_LINE.fullmatch(lines[1]) if len(lines) > 2 else None
    if count_line is None:
        return None
    count = int(count_line["count"])
    # The last line may be cut short, and a file may have more names than its beginning holds.
    names = lines[2:-1][:count]
    first_row = lines[2 + count : -1][:1]
    if not names or not all(map(_NAME_LINE.match, names)) or any(map(_NAME_LINE.match, first_row)):
        return None
    return count


def stated_grid(title: str, count_line: str) -> StatedGrid | None:
    """None if neither line gives a shape."""
    after_count = _leading_numbers(count_line)[1:]
    if len(after_count) >= _AXES and all(number.is_integer() for number in after_count[:_AXES]):
        return _grid_after_count(after_count)

    for pattern in (_NAMED_COUNTS, _CROSSED_COUNTS, _COUNTS_IN_A_ROW):
        if counts := pattern.search(title):
            shape = tuple(int(count) for count in counts.groups(default="1"))
            is_certain = pattern is not _COUNTS_IN_A_ROW or not title[: counts.start()].strip()
            return _grid_of_title(shape, is_certain, _leading_numbers(title[counts.end() :]))
    return None


def _leading_numbers(text: str) -> list[float]:
    words = text.replace(",", " ").replace(";", " ").split()
    return [float(word) for word in takewhile(is_float, words)]


def _grid_after_count(numbers: list[float]) -> StatedGrid:
    """GSLIB's own programs write nx ny nz, xmn ymn zmn, xsiz ysiz zsiz. The second three are a cell's centre."""
    shape = tuple(int(number) for number in numbers[:3])
    centre = numbers[3:6]
    sizes = tuple(numbers[6:9])
    if len(sizes) < _AXES or not _are_sizes(sizes):
        # One more number is that of the realisations.
        return StatedGrid(shape, is_certain=True, has_unread_numbers=len(centre) > 1)
    origin = tuple(middle - size / 2 for middle, size in zip(centre, sizes, strict=True))
    return StatedGrid(shape, True, sizes, origin)


def _grid_of_title(shape: tuple[int, ...], is_certain: bool, numbers: list[float]) -> StatedGrid:
    """Programs differ on whether the sizes or the coordinates come first, so only the values can show it."""
    first = tuple(numbers[:3])
    second = tuple(numbers[3:6])
    if len(second) == _AXES:
        for sizes, place in ((first, second), (second, first)):
            is_centre_of_first_cell = place == tuple(size / 2 for size in sizes)
            if _are_sizes(sizes) and (is_centre_of_first_cell or not _are_sizes(place)):
                return StatedGrid(shape, is_certain, sizes)
    return StatedGrid(shape, is_certain, has_unread_numbers=bool(numbers))


def _are_sizes(numbers: _Triple) -> bool:
    return all(0 < number < float("inf") for number in numbers)
