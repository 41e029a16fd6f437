"""The syntax of an Abaqus input file. It is a series of cards, each of a keyword line and the data lines below it:

    ** a comment
    *ELEMENT, TYPE=C3D8, ELSET=Clay
    1, 1, 2, 3, 4, 5, 6, 7, 8

`abaqus` makes the mesh of these cards.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.text import read_text

_COMMENT_LINE = re.compile(r"\n[ \t]*\*\*[^\n]*")
_START_OF_CARD = re.compile(r"\n[ \t]*\*")
_CONTINUED_KEYWORD_LINE = re.compile(r"([^\n]*,)[ \t]*\n(?=[ \t]*(?:[A-Z][A-Z ]*=|GENERATE\b))", re.IGNORECASE)
"""Matches a line that ends in a comma, if more options follow on the next."""
_MAX_INCLUDES = 8 * limits.INCLUDE_DEPTH
"""The included files may all be nested, so their number stays well below Python's limit on recursion."""


class AbaqusCard(NamedTuple):
    """A keyword with its options and its data."""

    keyword: str
    """In upper case, without its star."""
    options: dict[str, str]
    """By their names in upper case. An option without a value, such as GENERATE, has an empty one."""
    data: str


def read_cards(path: Path) -> Iterator[AbaqusCard]:
    """The cards of a file and of the files that it includes, in order."""
    return _read_cards(path, path.parent, included=[])


def _read_cards(path: Path, folder: Path, included: list[Path]) -> Iterator[AbaqusCard]:
    """Other files are sought in `folder`, that of the main file. `included` lists those so far, and is added to."""
    text = _COMMENT_LINE.sub("", "\n" + read_text(path))
    # What stands before the first star is no card.
    for card_text in _START_OF_CARD.split(text)[1:]:
        card = _parse_card(card_text)
        if "INPUT" not in card.options:
            yield card
            continue
        # The option INPUT names a file with further cards under *INCLUDE, and with the card's data under any other.
        other_path = folder / card.options["INPUT"]
        if card.keyword != "INCLUDE":
            yield card._replace(data=read_text(other_path))
            continue
        if other_path in included or len(included) >= _MAX_INCLUDES:
            raise InputError(f"*INCLUDE of {other_path.name} is repeated, or one too many. Include each file once.")
        included.append(other_path)
        yield from _read_cards(other_path, folder, included)


def _parse_card(text: str) -> AbaqusCard:
    while continued := _CONTINUED_KEYWORD_LINE.match(text):
        text = continued[1] + text[continued.end() :]
    keyword_line, _, data = text.partition("\n")
    keyword, *settings = keyword_line.split(",")
    options = {}
    for setting in settings:
        name, _, value = setting.strip().partition("=")
        options[name.strip().upper()] = value.strip('" ')
    return AbaqusCard(keyword.strip().upper(), options, data)
