"""Cutting the text of one file into keywords and their records. No value is parsed here.

Two dashes start a comment. A slash closes a record, and the rest of its line is a comment too. So is the rest of a
keyword's line, unless it holds the keyword's data.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.text import excerpt

_QUOTES = ("'", '"')
_END_OF_FILE = ""
_COMMENT = re.compile(r"--[^\n]*")
_VISIBLE = re.compile(r"\S")
_KEYWORD_NAME = re.compile(r"[^\W\d_][\w+.$:\[\]()-]*")
"""A letter, and then also the signs that other programs leave in the names of their properties."""
_NAN = re.compile(r"nan(?!\S)", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+.]*[\d*][-+.,*\dEeDd]*|,|[Nn][Aa][Nn]")
_SLASH_AFTER_WORD = re.compile(r"/(?!\S)")
"""A slash that is followed by more, as in kv/kh, belongs to a remark."""
_SKIP_LINE = re.compile(r"(?P<name>SKIP(?:100|300)?|ENDSKIP)[ \t]*+\n", re.IGNORECASE)
_END_OF_SKIP = re.compile(r"^[ \t]*ENDSKIP\b", re.MULTILINE | re.IGNORECASE)
_UNQUOTED_PATH = re.compile(r"""[^\s'"]*[^\s'"/]""")
"""The slashes within it close no record, but one at its end does."""

# In these two, ++ and *+ never give back what they have matched, which keeps the time linear in the text's length.
_UP_TO_UNQUOTED_SLASH = re.compile(
    r"""
    (?: [^/'"]++
      | '[^'\n]*+' | "[^"\n]*+"   # a text in quotes, which may hold slashes
      | ['"]                      # a quote that is not closed on its line
    )*+
    """,
    re.VERBOSE,
)
_WORD_ALONE_ON_A_LINE = re.compile(
    r"""
    \n [ \t]*+
    (?! [Nn][Aa][Nn]\b | [Ii][Nn][Ff]\b )   # these two are values
    (?P<word> [A-Za-z][\w+-]{2,}+ )
    [ \t]*+ \n
    """,
    re.VERBOSE,
)

_LOOKAHEAD = 200
"""So many characters are enough to see what a line holds. A whole line may be a whole array."""


class DeckScanner:
    """Walks once through the text of a file. Call `read_name` and `read_records` in turn, while `has_more`."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.line = 1
        """The line that the scanner has reached."""
        self._text = _COMMENT.sub(_quoted_part_of_comment, text)
        self._position = 0

    def has_more(self) -> bool:
        """Move to the next visible character, and return whether there is one."""
        return self._move_to_visible() != _END_OF_FILE

    def read_name(self) -> str:
        """Read a keyword's name, and return it in capitals."""
        name = _KEYWORD_NAME.match(self._text, self._position)
        if name is None:
            word = self._rest_of_line().split()[0]
            raise InputError(
                f"{self.path}, line {self.line}: {excerpt(word)} stands where a keyword belongs. "
                "Put a keyword such as PERMX before values, and -- before a comment."
            )
        self._move_to(name.end())
        return name[0].upper()

    def read_records(self, name: str, section: str) -> Iterator[Record]:
        """Read the records of the keyword whose name was just read, in the form that `keywords` gives for it."""
        if name == "TITLE":
            self._skip_title()
            return
        if name in keywords.SECTIONS or self._is_at_remark(name):
            self._move_to_end_of_line()
        if name in keywords.WITHOUT_DATA:
            self._skip_slashes()
        elif name in keywords.WITH_RECORD_LIST:
            yield from self._read_record_list(name)
        else:
            yield from self._read_up_to_next_keyword(name, section)

    def skip_past_endskip(self) -> None:
        """Pass over all text up to ENDSKIP, or else up to the file's end."""
        endskip = _END_OF_SKIP.search(self._text, self._position)
        self._move_to(endskip.end() if endskip else len(self._text))
        self._move_to_end_of_line()

    def _is_at_remark(self, name: str) -> bool:
        """Whether the rest of a keyword's line is free text, rather than its data or further keywords."""
        rest = self._rest_of_line().strip()
        if name in keywords.WITH_WORDS or name in keywords.WITH_RECORD_LIST:
            next_line = self._text[self._position : self._position + _LOOKAHEAD].partition("\n")[2]
            is_closed = _SLASH_AFTER_WORD.search(rest) or next_line.lstrip().startswith("/")
            return not (is_closed or rest.startswith(_QUOTES))
        before_slash, slash, _ = rest.partition("/")
        words = before_slash.split()
        if slash and words and _NUMBER_LIKE.fullmatch(words[0]):
            return False
        if keywords.is_known_array(name):
            return not all(_NUMBER_LIKE.fullmatch(word) for word in words)
        return not all(_NUMBER_LIKE.fullmatch(word) or keywords.is_known(word) for word in words)

    def _skip_title(self) -> None:
        """A title is one line of free text, beside the keyword or below it."""
        is_below = not self._rest_of_line().strip()
        self._skip_line()
        if is_below:
            self._skip_line()
        self._skip_slashes()

    def _read_record_list(self, name: str) -> Iterator[Record]:
        keyword_line = self.line
        while self._move_to_visible() not in ("/", _END_OF_FILE):
            skip = _SKIP_LINE.match(self._text, self._position)
            if skip is None:
                yield self._read_record(name, keyword_line, may_hold_lone_words=False)
            elif skip["name"].upper() in keywords.SKIPS:
                self.skip_past_endskip()
            else:
                self._skip_line()
        self._skip_slashes()

    def _read_up_to_next_keyword(self, name: str, section: str) -> Iterator[Record]:
        keyword_line = self.line
        if name in keywords.WITH_WORDS:
            self._move_to_visible()  # The record's text and line begin at its first word.
            yield self._read_record(name, keyword_line, may_hold_lone_words=True)
        # The other sections have many keywords that are not known here, and whose records may hold anything.
        may_hold_lone_words = section not in keywords.ARRAY_SECTIONS
        while self.has_more() and not self._is_at_keyword():
            yield self._read_record(name, keyword_line, may_hold_lone_words)

    def _is_at_keyword(self) -> bool:
        starts_with_letter = self._text[self._position].isalpha()
        return starts_with_letter and not _NAN.match(self._text, self._position)

    def _read_record(self, name: str, keyword_line: int, may_hold_lone_words: bool) -> Record:
        """Read up to the closing slash, and pass over the rest of its line.

        A word alone on a line is most likely the next keyword. If the slash before it was forgotten, this record would
        swallow it. So such a word is refused, unless `may_hold_lone_words`.
        """
        start = self._position
        first_line = self.line
        slash = self._find_closing_slash(name)
        if slash is None:
            raise self._no_slash_error(name, keyword_line, "the file's end")
        if not may_hold_lone_words:
            # The search begins one character early, to see the line break before the record's first word.
            lone = _WORD_ALONE_ON_A_LINE.search(self._text, max(start - 1, 0), slash)
            if lone:
                line = self._line_at(lone.start("word"))
                raise self._no_slash_error(name, keyword_line, f"{lone['word']} on line {line}")
        self._move_to(slash)
        self._skip_line()
        return Record(name, self._text[start:slash], self.path, first_line, keyword_line)

    def _find_closing_slash(self, name: str) -> int | None:
        """The position of the next slash that is neither in quotes nor part of a file's name."""
        start = self._position
        if name == "INCLUDE":
            start = self._end_of_match(_UNQUOTED_PATH, start)
        slash = self._text.find("/", start)
        if slash < 0:
            return None
        # Arrays hold no quotes, and for them `find` is much quicker than the pattern.
        has_quotes = any(self._text.find(quote, start, slash) >= 0 for quote in _QUOTES)
        if has_quotes:
            slash = self._end_of_match(_UP_TO_UNQUOTED_SLASH, start)
        return slash if slash < len(self._text) else None

    def _no_slash_error(self, name: str, keyword_line: int, what_follows: str) -> InputError:
        return InputError(
            f"{self.path}, line {keyword_line}: {name}: no closing slash comes before {what_follows}. "
            "Add it, and check that the file is whole."
        )

    def _end_of_match(self, pattern: re.Pattern[str], start: int) -> int:
        """Where a pattern that begins at `start` ends. That is `start` itself if it does not match."""
        match = pattern.match(self._text, start)
        return match.end() if match else start

    def _rest_of_line(self) -> str:
        ahead = self._text[self._position : self._position + _LOOKAHEAD]
        return ahead.partition("\n")[0]

    def _move_to_visible(self) -> str:
        """Move to the next visible character, and return it, or else `_END_OF_FILE`."""
        visible = _VISIBLE.search(self._text, self._position)
        if visible is None:
            self._move_to(len(self._text))
            return _END_OF_FILE
        self._move_to(visible.start())
        return visible[0]

    def _skip_slashes(self) -> None:
        while self._move_to_visible() == "/":
            self._skip_line()

    def _skip_line(self) -> None:
        self._move_to_end_of_line()
        self._move_to(min(self._position + 1, len(self._text)))

    def _move_to_end_of_line(self) -> None:
        line_break = self._text.find("\n", self._position)
        self._move_to(line_break if line_break >= 0 else len(self._text))

    def _move_to(self, position: int) -> None:
        self.line = self._line_at(position)
        self._position = position

    def _line_at(self, position: int) -> int:
        """The line of a position that lies ahead."""
        return self.line + self._text.count("\n", self._position, position)


def _quoted_part_of_comment(comment: re.Match[str]) -> str:
    """What must stay of a seeming comment: nothing, unless its dashes lie within quotes, as in 'a--b.inc'."""
    text = comment.string
    line_start = text.rfind("\n", 0, comment.start()) + 1
    before_dashes = text[line_start : comment.start()]
    for quote in _QUOTES:
        is_open = before_dashes.count(quote) % 2 == 1
        if is_open and quote in comment[0]:
            within_quotes, _, after_quotes = comment[0].partition(quote)
            before_real_comment = after_quotes.partition("--")[0]
            return within_quotes + quote + before_real_comment
    return ""
