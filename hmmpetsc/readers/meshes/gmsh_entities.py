"""The section $Entities of a Gmsh file, which says in which physical groups each part of the geometry is.

It begins with the numbers of points, curves, surfaces and volumes. Each of these entities then has its tag, its
bounding box, a list of its physical groups and, unless it is a point, a list of the entities that bound it.
"""

import struct
from collections.abc import Sequence
from typing import Any, Protocol

EntityGroups = dict[tuple[int, int], Sequence[int]]
"""The tags of each entity's physical groups, by the entity's dimension and tag."""

_DIMENSIONS = (0, 1, 2, 3)
_COORDINATES_OF_POINT = 3
_COORDINATES_OF_BOX = 6


def read_text_entities(section: bytes, version: bytes) -> EntityGroups:
    """The groups of the entities in a text file of that version, such as b"4.1"."""
    return _read_entities(_TextNumbers(section), version)


def read_binary_entities(section: bytes, version: bytes, count_bytes: int) -> EntityGroups:
    """The same for a binary file, whose header says how many bytes a count takes."""
    return _read_entities(_BinaryNumbers(section, count_bytes), version)


class _Numbers(Protocol):
    """Hands out the numbers of a section one after the other."""

    def next_count(self) -> int: ...

    def next_tags(self, count: int) -> Sequence[int]: ...

    def next_coordinates(self, count: int) -> Sequence[float]: ...


def _read_entities(numbers: _Numbers, version: bytes) -> EntityGroups:
    entity_counts = [numbers.next_count() for _ in _DIMENSIONS]
    groups = {}
    for dim, entity_count in zip(_DIMENSIONS, entity_counts, strict=True):
        # From version 4.1 on, a point has its position in place of a box.
        has_box = dim > 0 or version == b"4.0"
        for _ in range(entity_count):
            (tag,) = numbers.next_tags(1)
            numbers.next_coordinates(_COORDINATES_OF_BOX if has_box else _COORDINATES_OF_POINT)
            groups[dim, tag] = numbers.next_tags(numbers.next_count())
            if dim > 0:
                numbers.next_tags(numbers.next_count())  # The entities that bound it, which are not needed.
    return groups


class _TextNumbers:
    def __init__(self, section: bytes) -> None:
        self._words = iter(section.split())

    def next_count(self) -> int:
        return int(next(self._words))

    def next_tags(self, count: int) -> Sequence[int]:
        return [int(next(self._words)) for _ in range(count)]

    def next_coordinates(self, count: int) -> Sequence[float]:
        return [float(next(self._words)) for _ in range(count)]


class _BinaryNumbers:
    def __init__(self, section: bytes, count_bytes: int) -> None:
        self._section = section
        self._offset = 0
        self._count_format = "=I" if count_bytes == 4 else "=Q"

    def next_count(self) -> int:
        (count,) = self._unpack(self._count_format)
        return count

    def next_tags(self, count: int) -> Sequence[int]:
        return self._unpack(f"={count}i")

    def next_coordinates(self, count: int) -> Sequence[float]:
        return self._unpack(f"={count}d")

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        """The next numbers, in a layout as `struct` spells it."""
        numbers = struct.unpack_from(layout, self._section, self._offset)
        self._offset += struct.calcsize(layout)
        return numbers
