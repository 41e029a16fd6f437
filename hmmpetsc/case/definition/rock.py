"""The table `[rock]` and its regions."""

from dataclasses import replace

from hmmpetsc.case.containers import Key, ListKind, OrFalseKind, TableKind
from hmmpetsc.case.definition.common import FRACTION, LENGTH_PER_AXIS, group_key
from hmmpetsc.case.definition.curves import CAPILLARY_PRESSURE, RELATIVE_PERMEABILITY
from hmmpetsc.case.definition.fields import FRACTION_FIELD, GRID_FILE, GRID_LAYOUT, PERMEABILITY, PERMEABILITY_TENSOR
from hmmpetsc.case.field_kinds import FormulaKind
from hmmpetsc.case.kinds import IntegerKind

_LEVERETT = TableKind(
    "[rock]: `leverett`",
    (
        Key(
            "permeability",
            replace(PERMEABILITY, excludes_low=True),
            "The permeability k₀ of the rock for which `capillary_pressure` is given.",
            required=True,
        ),
        Key("porosity", replace(FRACTION, excludes_low=True), "The porosity φ₀ of that rock.", required=True),
    ),
    "Elsewhere the capillary pressure is multiplied by √(φ k₀ / (φ₀ k)). There k is the permeability along the layers: "
    "the mean of k_xx and k_yy in 3D, and k_xx in 2D.",
)

_PROPERTIES = (
    Key(
        "permeability",
        PERMEABILITY_TENSOR,
        "The absolute permeability. One [field](#fields) makes the rock isotropic, unless it is a file that holds "
        "several components, such as PERMX, PERMY and PERMZ. A full tensor must be symmetric. "
        "Rock of zero permeability is a barrier.",
        required=True,
    ),
    Key(
        "porosity",
        FRACTION_FIELD,
        "The pore volume as a fraction of the bulk volume. It may be 0 where the rock holds no fluid. "
        "In rock from an Eclipse file, such cells are inactive and pass no flow, unless `minimum` gives them pores.",
        required=True,
    ),
    Key(
        "residual_saturations",
        ListKind(FRACTION, 2, 2),
        "The saturations [S_wr, S_nr] below which the wetting and the non-wetting phase cannot move, such as connate "
        "water and residual oil. Their sum must be below 1. A table of relative permeability brings its own.",
        default_in_words="[0, 0]",
    ),
    Key(
        "relative_permeability",
        RELATIVE_PERMEABILITY,
        "The relative permeabilities of the two phases, as [curves](#curves) over the wetting saturation.",
        required=True,
    ),
    Key(
        "capillary_pressure",
        CAPILLARY_PRESSURE,
        "The non-wetting phase's pressure less the wetting phase's, as a [curve](#curves) over the wetting saturation.",
        default_in_words="0",
    ),
    Key(
        "leverett",
        OrFalseKind(_LEVERETT),
        "Scales the capillary pressure with the rock, so that tight [laminae](laminae.md) hold the non-wetting phase "
        "back. A region with a capillary pressure of its own is scaled too, unless it sets this to false.",
        default_in_words="false",
    ),
)
"""The keys that both the rock and a region have."""
PROPERTY_NAMES = tuple(key.name for key in _PROPERTIES)


def _in_a_region(key: Key) -> Key:
    description = f"This replaces `rock.{key.name}` in the region's cells."
    return Key(key.name, key.kind, description, default_in_words="unchanged")


_SATNUM = TableKind(
    "[[rock.region]]: `satnum`",
    (
        GRID_FILE,
        Key(
            "value",
            ListKind(IntegerKind(0), shortest=1, allows_single=True),
            "The rock-type numbers that belong to the region.",
            required=True,
        ),
        *GRID_LAYOUT,
    ),
)

_REGION = TableKind(
    "[[rock.region]]",
    (
        group_key("cells"),
        Key(
            "where",
            FormulaKind(),
            'A [condition](#formulas) on the coordinates in metres, such as "x < 50". '
            "It selects the cells at whose centres it holds. A [wall](method.md#walls) acts however thin it is.",
        ),
        Key(
            "period",
            LENGTH_PER_AXIS,
            "Lets `where` use the fast variables `X`, `Y` and `Z`, which run from 0 to 1 across this length. The "
            "region is then a rock type within each period, such as a [lamina](laminae.md).",
        ),
        Key(
            "satnum",
            _SATNUM,
            "A grid of rock-type numbers, such as SATNUM, and the numbers to take. "
            "It selects the cells at whose centres the grid has one of them.",
        ),
        *(_in_a_region(key) for key in _PROPERTIES),
    ),
    "A region selects cells by one or more of `group`, `where` and `satnum`, and holds those that meet all that are "
    "given. It changes at least one property there. Where regions overlap, each property comes from the last region "
    "that sets it. A cell is selected as a whole, so a region's outline gets sharper as the mesh is refined.",
)

ROCK = TableKind(
    "[rock]",
    (*_PROPERTIES, Key("region", ListKind(_REGION), "The parts of the mesh in which some properties are different.")),
)
