"""The problems, warnings and notices that reading a case gathers, and the key that each one is about.

A *problem* refuses the case. A *warning* points at something that is legal but probably not meant. A *notice* says how
an input was understood.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches

from hmmpetsc.errors import InputError

_LONGEST_QUOTE = 60
"""The most characters of a user's key or value that a message repeats."""
_SHORTEST_ABBREVIATION = 3


class AlreadyReported(Exception):
    """Ends a step that needs a faulty value. The fault is among the problems already, so nothing more is said."""


@dataclass
class CaseMessages:
    """All that there is to tell the user about one case."""

    source: str
    """The file's name, with which a problem or a warning begins."""
    header_of_key: Mapping[str, str]
    """The header under which each key belongs, such as `[fluids]` for `gravity`, to help with a misplaced key."""
    overridden_keys: list[str] = field(default_factory=list)
    """The dotted keys that `--set` gave."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class KeyLocation:
    """Where in a case a value stands. `location / "rate"` and `location / 0` are the locations of values within it."""

    messages: CaseMessages
    key: str = ""
    """The dotted key, such as `well.0.rate`. It is empty for the case as a whole."""

    def __truediv__(self, name: str | int) -> "KeyLocation":
        part = str(name)
        if not part.isprintable() or not 0 < len(part) < _LONGEST_QUOTE:
            part = format_value(name)
        return KeyLocation(self.messages, f"{self.key}.{part}" if self.key else part)

    def __str__(self) -> str:
        if not self.key:
            return self.messages.source
        text = f"{self.messages.source}: {self.key}"
        is_overridden = any(f"{self.key}.".startswith(f"{key}.") for key in self.messages.overridden_keys)
        return f"{text} (from --set)" if is_overridden else text

    def error(self, text: str) -> InputError:
        """An error to raise, for a problem after which the present step cannot go on."""
        return InputError(f"{self}: {text}")

    def refuse(self, text: str) -> None:
        """Record a problem, and let the present step go on."""
        self.messages.problems.append(f"{self}: {text}")

    def warn(self, text: str) -> None:
        """Record a warning about this key."""
        self.messages.warnings.append(f"{self}: {text}")

    def note(self, *texts: str) -> None:
        """Record notices as they stand. Most are about a data file, which they name themselves."""
        self.messages.notices.extend(texts)

    def has_problems_within(self) -> bool:
        """Whether a problem has been recorded for any key within this table."""
        start = f"{self.messages.source}: {self.key}."
        return any(text.startswith(start) for text in self.messages.problems)

    @contextmanager
    def collect_errors(self) -> Iterator[None]:
        """Record the InputError that ends the block, if one does, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.messages.problems.extend(self._located_problems(error))
        except AlreadyReported:
            pass

    @contextmanager
    def prefix_errors(self) -> Iterator[None]:
        """Let an InputError pass, but as one about this key, unless it names a key already."""
        try:
            yield
        except InputError as error:
            raise InputError(*self._located_problems(error)) from None

    def _located_problems(self, error: InputError) -> list[str]:
        """The readers of units, formulas and data files know nothing of keys, so their messages need this location."""
        start = f"{self.messages.source}: "
        return [text if text.startswith(start) else f"{self}: {text}" for text in error.problems]


def format_value(value: object) -> str:
    """A user's value for a message: short, and on one line."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int) and abs(value) > 10**_LONGEST_QUOTE:
        return f"a number of over {_LONGEST_QUOTE} digits"
    return shorten(repr(value) if isinstance(value, str) else str(value), _LONGEST_QUOTE)


def shorten(text: str, longest: int) -> str:
    """The text, or if it has more than `longest` characters, its beginning and three dots."""
    if len(text) <= longest:
        return text
    return text[: longest - len("...")] + "..."


def closest_name(name: str, known_names: Iterable[str]) -> str | None:
    """The known name of which this one is probably a misspelling or an abbreviation, if there is one."""
    by_lower_case = {known.lower(): known for known in known_names}
    name = name[:_LONGEST_QUOTE].lower()
    matches = get_close_matches(name, by_lower_case, n=1)
    if not matches and len(name) >= _SHORTEST_ABBREVIATION:
        matches = [known for known in by_lower_case if name in known]
    return by_lower_case[matches[0]] if matches else None


def suggest_names(name: str, known_names: Iterable[str]) -> str:
    """The remedy for an unknown name: the one that was probably meant, and all that there are."""
    known_names = list(known_names)
    choices = f"Choose from: {', '.join(known_names)}"
    guess = closest_name(name, known_names)
    return f"Did you mean {guess!r}? {choices}" if guess else choices
