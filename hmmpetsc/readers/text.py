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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and joined files leave behind: fixed spaces, the minus sign, invisible marks.
_PLAIN = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}


def read_text(path: Path | str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending as `\\n`."""
    path = Path(path)
    with enough_memory(path):
        text = _decode(read_bytes(path), path)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            for mark, plain in _PLAIN.items():
                text = text.replace(mark, plain)
        return text.rstrip("\x1a")


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all of them."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if status.st_size > limits.FILE_BYTES:
            raise InputError(
                f"{path}: {status.st_size:,} bytes are past the limit of {limits.FILE_BYTES >> 30} GiB for one file. "
                "Split it, or cut out a part."
            )
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_neighbour(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


@contextmanager
def enough_memory(path: Path) -> Iterator[None]:
    """Turn a lack of memory while reading into a message."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path}: its data do not fit in memory. Cut out a part, or ask for more memory.") from None


def excerpt(text: str) -> str:
    """A user's word, quoted and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _neighbour(path: Path) -> str:
    try:
        near = get_close_matches(path.name, [entry.name for entry in path.parent.iterdir()], 1, 0.8)
    except OSError:
        near = []
    return f"Did you mean {near[0]}?" if near else "Check the path."


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:4096])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: the {encoding.upper()} text is cut short. Save it again as UTF-8.") from None
        # Code pages agree on digits and keywords, so a wrong guess can touch only comments and names.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, where text is expected. Export it as text.")
    return text


def _unmarked(head: bytes) -> str:
    """In UTF-16 without a mark, every other byte of Latin text is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
