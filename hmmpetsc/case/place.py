"""Where in a case a value stands, and the messages that reading the case gathers."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from hmmpetsc.errors import InputError


class Reported(Exception):
    """This step needs a value whose fault has been reported already."""


@dataclass
class Findings:
    source: str
    overridden: tuple[str, ...] = ()
    """The dotted keys that `--set` gave."""
    homes: Mapping[str, str] = field(default_factory=dict)
    """The heading under which a key belongs."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Place:
    findings: Findings
    key: str = ""

    def __truediv__(self, name: str | int) -> "Place":
        part = name if isinstance(name, int) or (name.isprintable() and 0 < len(name) < 60) else shown(name)
        return Place(self.findings, f"{self.key}.{part}" if self.key else str(part))

    def __str__(self) -> str:
        if not self.key:
            return self.findings.source
        overridden = any(f"{self.key}.".startswith(f"{key}.") for key in self.findings.overridden)
        return f"{self.findings.source}: {self.key}{' (from --set)' * overridden}"

    def error(self, text: str) -> InputError:
        return InputError(f"{self}: {text}")

    def refuse(self, text: str) -> None:
        """Record a problem and go on."""
        self.findings.problems.append(f"{self}: {text}")

    def warn(self, text: str) -> None:
        self.findings.warnings.append(f"{self}: {text}")

    def note(self, *texts: str) -> None:
        self.findings.notices.extend(texts)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record what the block refuses and go on after it. A message from a reader gets this place in front."""
        try:
            yield
        except InputError as error:
            placed = f"{self.findings.source}: "
            self.findings.problems += [
                text if text.startswith(placed) else f"{self}: {text}" for text in error.problems
            ]
        except Reported:
            pass


def shown(value: Any) -> str:
    """A user's value, short and on one line."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    text = str(value).lower() if isinstance(value, bool) else repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def nearest(name: str, known: Iterable[str]) -> str | None:
    folded = {other.lower(): other for other in known}
    name = name[:60].lower()
    matches = get_close_matches(name, folded, 1) or [other for other in folded if name[2:] and name in other]
    return folded[matches[0]] if matches else None


def alternatives(name: str, known: Iterable[str]) -> str:
    known = list(known)
    guess = nearest(name, known)
    return (f"Did you mean {guess!r}? " if guess else "") + f"Choose from: {', '.join(known)}"
