"""The one place that opens users' files and turns their bytes into text."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What word processors and joined files leave behind, and what is read in its place.
_PLAIN_CHARACTERS = {
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{THIN SPACE}": " ",
    "\N{MINUS SIGN}": "-",
    "\N{BYTE ORDER MARK}": "",
    "\N{ZERO WIDTH SPACE}": "",
}
_DOS_END_OF_FILE = "\x1a"

# In UTF-16, every other byte of Latin text is zero. A file without a mark is taken for UTF-16 if, in its beginning,
# the zeros at the even (or odd) positions are many and the others few. Both are fractions of all the bytes.
_SAMPLE_BYTES = 4096
_MANY_ZEROS = 0.3
_FEW_ZEROS = 0.02

_BEGINNING_BYTES = 16384
_MAX_EXCERPT_LENGTH = 40
_MIN_NAME_SIMILARITY = 0.8
"""How alike, from 0 to 1, another file's name must be for a message to suggest it."""


def read_text(path: Path | str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page.

    Every line ending becomes `\\n`, and typographic blanks and minus signs become plain ones.
    """
    path = Path(path)
    with enough_memory(path):
        return _with_plain_characters(_decode(read_bytes(path), path))


def read_beginning(path: Path) -> str:
    """As `read_text`, but only enough of the file to tell its format. The last line may be cut short."""
    data = read_bytes(path, _BEGINNING_BYTES)
    encoding = _wide_encoding(data)
    text = decode_utf8_or_windows(data) if encoding is None else data.decode(encoding, "replace")
    return _with_plain_characters(text)


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all of them. A file past the size limit is refused either way."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if status.st_size > limits.FILE_BYTES:
            gibibytes = limits.FILE_BYTES // 2**30
            raise InputError(
                f"{path}: {status.st_size:,} bytes are past the limit of {gibibytes} GiB for one file. "
                "Split it, or cut out a part."
            )
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_advice_on_missing_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def decode_utf8_or_windows(data: bytes) -> str:
    """The bytes as UTF-8 if they are that, and else in the Western code page of Windows."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and keywords, so a wrong guess can touch only comments and names.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


@contextmanager
def enough_memory(path: Path) -> Iterator[None]:
    """Turn a lack of memory while reading `path` into a message for the user."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path}: its data do not fit in memory. Cut out a part, or ask for more memory.") from None


def excerpt(text: str) -> str:
    """A piece of a user's file, quoted and short enough for a message."""
    if len(text) > _MAX_EXCERPT_LENGTH:
        text = text[: _MAX_EXCERPT_LENGTH - len("...")] + "..."
    return repr(text)


def _with_plain_characters(text: str) -> str:
    if "\r" in text:
        # The first of these is a Windows line ending that was converted twice.
        for ending in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(ending, "\n")
    if not text.isascii():
        for character, plain in _PLAIN_CHARACTERS.items():
            text = text.replace(character, plain)
    return text.rstrip(_DOS_END_OF_FILE)


def _advice_on_missing_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    similar = get_close_matches(path.name, names, n=1, cutoff=_MIN_NAME_SIMILARITY)
    return f"Did you mean {similar[0]}?" if similar else "Check the path."


def _decode(data: bytes, path: Path) -> str:
    encoding = _wide_encoding(data)
    if encoding is None:
        text = decode_utf8_or_windows(data)
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"{path}: the {encoding.upper()} text is cut short. Save it again as UTF-8.") from None
    # Zeros at the end are padding. Anywhere else they show that the file is not text.
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, where text is expected. Export it as text.")
    return text


def _wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that the bytes are in, or None if they are in neither."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    many = _MANY_ZEROS * len(sample)
    few = _FEW_ZEROS * len(sample)
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if odd_zeros > many and even_zeros < few:
        return "utf-16-le"
    if even_zeros > many and odd_zeros < few:
        return "utf-16-be"
    return None
