"""The names under which values are stored in files, kept apart from their names in Python.

A dataclass that is stored lists each field's tag in `TAGS`. A field may then be renamed without changing any file, and
a new field cannot be stored until it has been given a tag.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self


class Tagged:
    """The base of a dataclass whose fields are stored by name, as JSON or as columns."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    TAGS: ClassVar[Mapping[str, str]]
    """From each field's name to its tag, in the order in which they are stored. A tag never changes."""

    def to_record(self) -> dict[str, Any]:
        untagged = {field.name for field in fields(self)} - self.TAGS.keys()
        if untagged:
            raise TypeError(f"{type(self).__name__}.TAGS lacks {sorted(untagged)}")
        return {tag: getattr(self, name) for name, tag in self.TAGS.items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """A field that is newer than the record keeps its default."""
        names = {tag: name for name, tag in cls.TAGS.items()}
        return cls(**{names[tag]: value for tag, value in record.items()})
