"""The numbers below the header of a grid file that lists them in order, broken into lines anywhere."""

import re
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.sheets.cells import is_float
from hmmpetsc.readers.text import excerpt

_BLANK_BETWEEN_NUMBERS = re.compile(r"\d(?:[ \t]+|[ \t]*;[ \t]*)[-+.\d]")
_COMMA_BEFORE_BLANK = re.compile(r",[ \t]")


def read_numbers(path: Path, text: str, first_line_number: int, is_one_column: bool) -> Floats:
    """All the numbers in the text, which begins at that line of the file.

    A comma is a decimal mark where each line has one number, or where blanks or semicolons part the numbers.
    Otherwise it parts them itself.
    """
    plain = text.replace("D", "e").replace("d", "e")  # Fortran's exponent.
    plain = plain.replace("_", "?")  # Python would read 1_0 as 10.
    if "," in plain:
        may_be_decimal = "." not in plain and not _COMMA_BEFORE_BLANK.search(plain)
        is_decimal = may_be_decimal and (is_one_column or _BLANK_BETWEEN_NUMBERS.search(plain))
        plain = plain.replace(",", "." if is_decimal else " ")
    plain = plain.replace(";", " ")
    try:
        return np.array(plain.split(), dtype=np.float64)
    except ValueError:
        lines = plain.split("\n")
        index = next(index for index, line in enumerate(lines) if not all(map(is_float, line.split())))
        line = text.split("\n")[index].strip()
        raise InputError(
            f"{path}, line {first_line_number + index}: {excerpt(line)} is not all numbers. "
            "Keep only numbers below the header."
        ) from None
