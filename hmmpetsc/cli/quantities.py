"""Reading the values of flags that may carry a unit."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from hmmpetsc.core.units import Dimension, parse_quantity
from hmmpetsc.errors import InputError


@contextmanager
def naming_flag(flag: str) -> Iterator[None]:
    """An InputError in the block gets the flag's name before its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def parse_quantities(flag: str, texts: Iterable[str], dimension: Dimension) -> list[float]:
    """The values of a flag in SI. Each text is a number in SI, or one with a unit such as "300 ft"."""
    with naming_flag(flag):
        return [parse_quantity(text, dimension) for text in texts]
