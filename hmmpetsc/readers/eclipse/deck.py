"""Reading a deck and the files that it includes as one list of keywords, each with its section and its records."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.scanner import DeckScanner
from hmmpetsc.readers.text import read_text

_PATH_ALIAS = re.compile(r"(?P<plain>\$\w+)(?P<hyphenated>[\w-]*)")
_MEBIBYTE = 2**20


@dataclass(frozen=True)
class Keyword:
    """One occurrence of a keyword in a deck."""

    name: str
    """In capitals."""
    section: str
    """Such as GRID, or `keywords.NO_SECTION`."""
    path: Path
    line: int
    records: tuple[Record, ...] = ()
    include_error: InputError | None = None
    """Why an INCLUDE could not be followed. It is not raised at once, since a caller may not need its section."""

    def error(self, message: str) -> InputError:
        """Return an error that names the file, the line and the keyword."""
        return InputError(f"{self.path}, line {self.line}: {self.name}: {message}")

    def only_record(self) -> Record:
        """Return the record of a keyword that must have exactly one. Further slashes with no values are allowed."""
        if not self.records:
            raise self.error("has no data. Give them, closed by a slash.")
        for surplus in self.records[1:]:
            if not surplus.is_empty:
                raise surplus.error("values follow the closing slash. Remove the slash, or put a keyword before them.")
        return self.records[0]


def read_deck(path: Path) -> list[Keyword]:
    """Return a deck's keywords in their order, up to the first of `keywords.ENDINGS`.

    INCLUDE, ENDINC, PATHS and SKIP are carried out and do not appear, except for an INCLUDE with an `include_error`.
    """
    reader = _DeckReader(path)
    reader.read_file(DeckScanner(path, read_text(path)), including_files=())
    return reader.found


class _DeckReader:
    """What carries over from one file of a deck to the next."""

    def __init__(self, main_file: Path) -> None:
        self.found: list[Keyword] = []
        self._main_file = main_file
        self._section = keywords.NO_SECTION
        self._has_ended = False
        self._folder_of_alias: dict[str, str] = {}
        # What counts against `limits`. Files are known by their real paths, which see through links.
        self._included_files: set[str] = set()
        self._include_count = 0
        self._bytes_read_again = 0
        self._keywords_and_records = 0

    def read_file(self, scanner: DeckScanner, including_files: tuple[str, ...]) -> None:
        """Add one file's keywords to `found`. `including_files` is the chain of files whose INCLUDEs led to it."""
        while not self._has_ended and scanner.has_more():
            name = scanner.read_name()
            if name in keywords.ENDINGS:
                self._has_ended = True
            elif name == "ENDINC":
                return
            elif name in keywords.SKIPS:
                scanner.skip_past_endskip()
            elif name == "INCLUDE":
                open_files = (*including_files, os.path.realpath(scanner.path))
                self._follow_include(self._read_keyword(scanner, name), open_files)
            elif name == "PATHS":
                self._add_aliases(self._read_keyword(scanner, name))
            else:
                if name in keywords.SECTIONS:
                    self._section = name
                self.found.append(self._read_keyword(scanner, name))

    def _read_keyword(self, scanner: DeckScanner, name: str) -> Keyword:
        line = scanner.line
        self._count_keyword_or_record(scanner)
        records = []
        for record in scanner.read_records(name, self._section):
            self._count_keyword_or_record(scanner)
            records.append(record)
        return Keyword(name, self._section, scanner.path, line, tuple(records))

    def _count_keyword_or_record(self, scanner: DeckScanner) -> None:
        self._keywords_and_records += 1
        if self._keywords_and_records > limits.RECORDS:
            raise InputError(
                f"{scanner.path}, line {scanner.line}: the deck is past the limit of {limits.RECORDS:,} keywords and "
                "records. Export the finished arrays instead of their edits."
            )

    def _add_aliases(self, paths: Keyword) -> None:
        """After `'HERE' 'sub' /` in PATHS, an INCLUDE may write $HERE for the folder sub."""
        for record in paths.records:
            alias, folder = record.items(2)
            self._folder_of_alias[f"${alias}"] = folder or ""

    def _expand_alias(self, match: re.Match[str]) -> str:
        """A hyphen may belong to the alias, or follow it. An alias that PATHS has not given stays as it is written."""
        if match[0] in self._folder_of_alias:
            return self._folder_of_alias[match[0]]
        return self._folder_of_alias.get(match["plain"], match["plain"]) + match["hyphenated"]

    def _follow_include(self, include: Keyword, open_files: tuple[str, ...]) -> None:
        path = self._find_included_file(include)
        real_path = os.path.realpath(path)
        if real_path in open_files:
            raise include.error(f"{path.name} includes itself, in a cycle. Remove one of the INCLUDEs.")
        self._count_include(include, real_path, depth=len(open_files))
        try:
            scanner = DeckScanner(path, read_text(path))
        except InputError as error:
            include_error = include.error(str(error))
            self.found.append(replace(include, records=(), include_error=include_error))
            return
        self._included_files.add(real_path)
        self.read_file(scanner, open_files)

    def _count_include(self, include: Keyword, real_path: str, depth: int) -> None:
        """A few small files that each include the next one twice could otherwise be read without end."""
        self._include_count += 1
        if depth > limits.INCLUDE_DEPTH or self._include_count > limits.INCLUDES:
            raise include.error(
                f"past the limit of {limits.INCLUDES:,} included files, {limits.INCLUDE_DEPTH} deep. Join some of them."
            )
        if real_path in self._included_files:
            self._bytes_read_again += os.path.getsize(real_path)
        if self._bytes_read_again > limits.REREAD_BYTES:
            limit = limits.REREAD_BYTES // _MEBIBYTE
            raise include.error(f"repeated includes are past the limit of {limit} MiB. Use COPY.")

    def _find_included_file(self, include: Keyword) -> Path:
        """Look beside the main file, as Eclipse does, and then beside the including one.

        A deck from Windows may have backslashes, and other capitals than the files have. If nothing is found, the
        result is the place where Eclipse would look.
        """
        (name,) = include.only_record().items(1)
        if not name:
            raise include.error("names no file. Give one in quotes.")
        name = _PATH_ALIAS.sub(self._expand_alias, name)
        relative = Path(name.replace("\\", "/"))

        folders = (self._main_file.parent, include.path.parent)
        for folder in folders:
            if os.path.exists(folder / relative):
                return folder / relative
        for folder in folders:
            path = _join_ignoring_case(folder, relative)
            if os.path.exists(path):
                return path
        return self._main_file.parent / relative


def _join_ignoring_case(folder: Path, relative: Path) -> Path:
    """`folder / relative`, with each part spelled as on the disk if exactly one name there matches in any case."""
    path = folder
    for part in relative.parts:
        try:
            matches = [name for name in os.listdir(path) if name.lower() == part.lower()]
        except OSError:
            matches = []
        path /= matches[0] if len(matches) == 1 else part
    return path
