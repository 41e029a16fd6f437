"""The kinds and keys that several tables use."""

from hmmpetsc.case.containers import Key, ListKind
from hmmpetsc.case.kinds import QuantityKind, TextKind
from hmmpetsc.core import units

PHASES = ("wetting", "nonwetting")

POSITIVE = QuantityKind(low=0, excludes_low=True)
FRACTION = QuantityKind(low=0, high=1)

COORDINATE = QuantityKind(units.LENGTH)
LENGTH = QuantityKind(units.LENGTH, low=0, excludes_low=True)
POINT = ListKind(COORDINATE, 2, 3)
BOX_SIZE = ListKind(LENGTH, 2, 3)
LENGTH_PER_AXIS = ListKind(LENGTH, 1, 3, allows_single=True)


def group_key(members: str) -> Key:
    """The key `group` of a table that selects `members`, such as "cells"."""
    description = f"The name of a group of {members} in the mesh. `hmmpetsc check` lists the groups."
    return Key("group", TextKind(), description, default_in_words="all")
