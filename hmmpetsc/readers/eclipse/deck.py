"""Splitting a deck and the files that it includes into keywords and their records. No value is parsed here."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.text import excerpt, read_text

_COMMENT = re.compile(r"--[^\n]*")
_NAME = re.compile(r"[^\W\d_][\w+.$:\[\]()-]*")
_VISIBLE = re.compile(r"\S")
_UP_TO_SLASH = re.compile(r"""(?:[^/'"]++|'[^'\n]*+'|"[^"\n]*+"|['"])*+""")
_BARE_PATH = re.compile(r"""[^\s'"]*[^\s'"/]""")
_LONE_WORD = re.compile(r"\n[ \t]*+(?![Nn][Aa][Nn]\b|[Ii][Nn][Ff]\b)([A-Za-z][\w+-]{2,}+)[ \t]*+\n")
_END_OF_SKIP = re.compile(r"^[ \t]*ENDSKIP\b|\Z", re.MULTILINE | re.IGNORECASE)
_NO_DATA = keywords.SECTIONS | keywords.ENDINGS | {"ECHO", "NOECHO", "ENDBOX", "ENDINC", "ENDSKIP"}


@dataclass(frozen=True)
class Keyword:
    name: str
    section: str
    path: Path
    line: int
    records: tuple[Record, ...] = ()
    fault: InputError | None = None
    """Why an INCLUDE could not be followed. That matters only to those who need its section."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {self.name}: {message}")

    @property
    def record(self) -> Record:
        """The only record."""
        if not self.records:
            raise self.error("has no data. Give them, closed by a slash.")
        extra = next((record for record in self.records[1:] if record.text.strip()), None)
        if extra:
            raise extra.error("values follow the closing slash. Remove the slash, or put a keyword before them.")
        return self.records[0]


def read_deck(path: Path) -> list[Keyword]:
    """The keywords up to the SUMMARY or SCHEDULE section."""
    deck = _Deck(path)
    deck.read(path, read_text(path), ())
    return deck.found


class _Scanner:
    """Walks through one file's text, from which the comments are gone."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, _COMMENT.sub(_unless_quoted, text)
        self.position, self.line = 0, 1

    def move(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def peek(self) -> str:
        """Move to the next visible character, and return it; at the end, the empty string."""
        visible = _VISIBLE.search(self.text, self.position)
        self.move(visible.start() if visible else len(self.text))
        return visible[0] if visible else ""

    def skip_line(self) -> None:
        self.move(self.text.find("\n", self.position) + 1 or len(self.text))

    def name(self) -> str:
        match = _NAME.match(self.text, self.position)
        if match is None:
            word = self.text[self.position : self.position + 50].split()[0]
            raise InputError(
                f"{self.path}, line {self.line}: {excerpt(word)} stands where a keyword belongs. "
                "Put a keyword such as PERMX before values, and -- before a comment."
            )
        self.move(match.end())
        return match[0].upper()

    def records(self, name: str, is_strict: bool) -> Iterator[Record]:
        line = self.line
        if name in _NO_DATA or name == "TITLE":
            has_text = bool(self.text[self.position : self.position + 200].partition("\n")[0].strip())
            if name in keywords.SECTIONS or name == "TITLE":
                self.skip_line()
            if name == "TITLE" and not has_text:
                self.skip_line()
            while self.peek() == "/":
                self.skip_line()
        elif name in keywords.LISTS:
            while self.peek() not in ("/", ""):
                yield self._record(name, line, True)
            while self.peek() == "/":
                self.skip_line()
        else:
            if name in keywords.WORDY:
                self.peek()
                yield self._record(name, line, False)
            while (first := self.peek()) and (not first.isalpha() or self._at_nan()):
                yield self._record(name, line, is_strict)

    def _at_nan(self) -> bool:
        return self.text[self.position : self.position + 4].lower().rstrip() == "nan"

    def _record(self, name: str, keyword_line: int, is_strict: bool) -> Record:
        text, start, line = self.text, self.position, self.line
        bare = _BARE_PATH.match(text, start) if name == "INCLUDE" else None
        after = bare.end() if bare else start
        end = text.find("/", after)
        if end >= 0 and (text.find("'", after, end) >= 0 or text.find('"', after, end) >= 0):
            end = match.end() if (match := _UP_TO_SLASH.match(text, after)) else end
        lone = _LONE_WORD.search(text, max(start - 1, 0), end) if is_strict and end >= 0 else None
        if lone or not 0 <= end < len(text):
            before = (
                f"{lone[1]} on line {line + text.count(chr(10), start, lone.start(1))}" if lone else "the file's end"
            )
            raise InputError(
                f"{self.path}, line {keyword_line}: {name}: no closing slash comes before {before}. "
                "Add it, and check that the file is whole."
            )
        self.move(end)
        self.skip_line()
        return Record(name, text[start:end], self.path, line, keyword_line)


def _unless_quoted(comment: re.Match[str]) -> str:
    """Two dashes within a quoted file name start no comment."""
    before = comment.string[comment.string.rfind("\n", 0, comment.start()) + 1 : comment.start()]
    for quote in "'\"":
        if before.count(quote) % 2 and quote in comment[0]:
            quoted, _, rest = comment[0].partition(quote)
            return quoted + quote + rest.partition("--")[0]
    return ""


@dataclass
class _Deck:
    root: Path
    found: list[Keyword] = field(default_factory=list)
    section: str = ""
    has_ended: bool = False
    aliases: dict[str, str] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)
    includes: int = 0
    reread: int = 0
    records: int = 0

    def read(self, path: Path, text: str, parents: tuple[str, ...]) -> None:
        scanner = _Scanner(path, text)
        del text
        while not self.has_ended and scanner.peek():
            line, name = scanner.line, scanner.name()
            if name in ("SKIP", "SKIP100"):
                end = _END_OF_SKIP.search(scanner.text, scanner.position)
                scanner.move(end.end() if end else len(scanner.text))
                continue
            self.has_ended = name in keywords.ENDINGS
            if self.has_ended or name == "ENDINC":
                return
            self.section = name if name in keywords.SECTIONS else self.section
            keyword = Keyword(name, self.section, path, line, self._records(scanner, name))
            if name == "INCLUDE":
                self._include(keyword, (*parents, os.path.realpath(path)))
            elif name == "PATHS":
                self.aliases.update((f"${a}", b or "") for a, b in (record.items(2) for record in keyword.records))
            else:
                self.found.append(keyword)

    def _records(self, scanner: _Scanner, name: str) -> tuple[Record, ...]:
        records = []
        self._count(scanner)
        for record in scanner.records(name, self.section in (*keywords.STRICT_SECTIONS, "REGIONS")):
            self._count(scanner)
            records.append(record)
        return tuple(records)

    def _count(self, scanner: _Scanner) -> None:
        self.records += 1
        if self.records > limits.RECORDS:
            raise InputError(
                f"{scanner.path}, line {scanner.line}: the deck is past the limit of {limits.RECORDS:,} keywords and "
                "records. Export the finished arrays instead of their edits."
            )

    def _include(self, keyword: Keyword, parents: tuple[str, ...]) -> None:
        path = self._locate(keyword)
        identity = os.path.realpath(path)
        self.includes += 1
        if identity in parents:
            raise keyword.error(f"{path.name} includes itself, in a cycle. Remove one of the INCLUDEs.")
        if len(parents) > limits.INCLUDE_DEPTH or self.includes > limits.INCLUDES:
            raise keyword.error(
                f"past the limit of {limits.INCLUDES:,} included files, {limits.INCLUDE_DEPTH} deep. Join some of them."
            )
        self.reread += os.path.getsize(path) if identity in self.seen else 0
        if self.reread > limits.REREAD_BYTES:
            raise keyword.error(f"repeated includes are past the limit of {limits.REREAD_BYTES >> 20} MiB. Use COPY.")
        try:
            text = read_text(path)
        except InputError as error:
            fault = keyword.error(str(error))
            self.found.append(Keyword("INCLUDE", self.section, keyword.path, keyword.line, fault=fault))
            return
        self.seen.add(identity)
        self.read(path, text, parents)

    def _locate(self, keyword: Keyword) -> Path:
        """Beside the main file, as Eclipse has it; else beside the including one. Windows' spelling is allowed for."""
        name = keyword.record.items(1)[0]
        if not name:
            raise keyword.error("names no file. Give one in quotes.")
        name = re.sub(r"\$\w+", lambda alias: self.aliases.get(alias[0], alias[0]), name).replace("\\", "/")
        folders = (self.root.parent, keyword.path.parent)
        exact = (folder / name for folder in folders)
        loose = (_in_any_case(folder, Path(name)) for folder in folders)
        return next((path for paths in (exact, loose) for path in paths if os.path.exists(path)), folders[0] / name)


def _in_any_case(folder: Path, relative: Path) -> Path:
    for part in relative.parts:
        try:
            alike = [name for name in os.listdir(folder) if name.lower() == part.lower()]
        except OSError:
            alike = []
        folder /= alike[0] if len(alike) == 1 else part
    return folder
