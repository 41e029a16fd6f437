"""Which of a file's arrays a request means, and which property that array is. `names` lists the file's arrays."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from hmmpetsc.readers.grids.voxel_values import PropertyKind
from hmmpetsc.readers.grids.voxels import GridRequest

_DIAGONAL_KEYWORDS = ("PERMX", "PERMY", "PERMZ")
_OFF_DIAGONAL_ENDINGS = ("XY", "YX", "XZ", "ZX", "YZ", "ZY")
_PERMEABILITY_STEMS = ("perm", "k", "perm_", "k_")
_ISOTROPIC_NAMES = ("PERM", "permeability", "k")
_OTHER_NAMES_OF_KEYWORDS = {"PORO": ("porosity", "phi"), "SATNUM": ("facies",)}
_NAME_WITH_DIRECTION = re.compile(r"perm(?:eability)?_?[xyzijk]{1,2}(?![a-z])", re.IGNORECASE)

_MAX_NAMES_SHOWN = 30
_MIN_NAME_SIMILARITY = 0.75
"""How alike, from 0 to 1, an array's name must be to a wrong `key` for a message to suggest it."""


def requested_array(names: Sequence[str], request: GridRequest) -> str | None:
    """The array that the request means, or None if the file has none such.

    A `key` must match. Without one the array is found by the `default_key`, or because it is the file's only one.
    """
    if request.key is not None:
        return _first_present(names, [_wanted_name(request)])
    keyword = request.default_key or ""
    found = _array_of_keyword(names, keyword)
    if found is not None:
        return found
    candidates = [name for name in names if name.lower() != "actnum"]
    if len(candidates) != 1:
        return None
    only_array = candidates[0]
    # A file's only array must not stand in for a porosity, say, if its name shows that it is a permeability.
    if keyword and _names_a_property(only_array) and not _is_named_after(only_array, keyword):
        return None
    return only_array


def tensor_entry_array(names: Sequence[str], first_axis: int, second_axis: int) -> str | None:
    """The array of one entry of the permeability tensor, such as PERMX, kxx or k_xy, or None if there is none."""
    first = "xyz"[first_axis]
    second = "xyz"[second_axis]
    if first == second:
        endings = (first, first + first)
    else:
        endings = (first + second, second + first)
    return _first_present(names, (stem + ending for stem in _PERMEABILITY_STEMS for ending in endings))


def missing_array_message(names: Sequence[str], request: GridRequest) -> str:
    """What to tell the user if `requested_array` finds none."""
    wanted = _wanted_name(request)
    fault = f"there is no {wanted}" if wanted else "no array is named"
    held = ", ".join(names[:_MAX_NAMES_SHOWN]) or "no array"
    upper_case_names = [name.upper() for name in names]
    similar = get_close_matches(wanted.upper(), upper_case_names, n=1, cutoff=_MIN_NAME_SIMILARITY)
    if similar and request.key:
        remedy = f"Did you mean {_first_present(names, similar)}?"
    else:
        remedy = "Name one with `key`."
    return f"{request.path}: {fault}; the file holds {held}. {remedy}"


def property_kind(name: str, request: GridRequest) -> PropertyKind:
    """Which property the array `name` serves as: the one that the request wants, or else the one its name shows."""
    keyword = (request.default_key or name).upper()
    if keyword in ("PORO", "POROSITY"):
        return "porosity"
    if not keyword.startswith("PERM"):
        return "other"
    if keyword.endswith(_OFF_DIAGONAL_ENDINGS) or name.upper().endswith(_OFF_DIAGONAL_ENDINGS):
        return "off-diagonal"
    return "permeability"


def _wanted_name(request: GridRequest) -> str:
    return request.key or request.default_key or ""


def _array_of_keyword(names: Sequence[str], keyword: str) -> str | None:
    """The array that has an Eclipse keyword's name, or one of the usual other names of that property."""
    if keyword in _DIAGONAL_KEYWORDS:
        axis = _DIAGONAL_KEYWORDS.index(keyword)
        return tensor_entry_array(names, axis, axis) or _first_present(names, _ISOTROPIC_NAMES)
    if keyword == "PERM":
        return _first_present(names, _ISOTROPIC_NAMES)
    return _first_present(names, [keyword, *_OTHER_NAMES_OF_KEYWORDS.get(keyword, ())])


def _first_present(names: Sequence[str], candidates: Iterable[str]) -> str | None:
    """The first of the candidates that the file holds, as the file spells it.

    A name in another case, or within an HDF5 group, counts too if it is the only such one.
    """
    for candidate in candidates:
        exact = candidate.lstrip("/")
        if exact in names:
            return exact
        alike = [name for name in names if _is_loosely_named(name, candidate)]
        if len(alike) == 1:
            return alike[0]
    return None


def _is_loosely_named(name: str, wanted: str) -> bool:
    without_groups = name.rpartition("/")[-1]
    return wanted.lower() in (name.lower(), without_groups.lower())


def _names_a_property(name: str) -> bool:
    """Whether the name says which property the array is."""
    if name.upper().startswith(("PERM", "PORO", "SATNUM", "NTG")):
        return True
    return name.lower() in ("phi", "kx", "ky", "kz")


def _is_named_after(name: str, keyword: str) -> bool:
    """Whether a name such as perm_real0 or poro_mean is that of the keyword's property, and of no one direction."""
    stem = keyword[:4]
    return stem in ("PERM", "PORO") and name.upper().startswith(stem) and not _NAME_WITH_DIRECTION.match(name)
