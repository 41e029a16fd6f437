"""The tables in which a field can be given: a formula, a grid file, a random field and an array."""

import math
from dataclasses import replace

from hmmpetsc.case.containers import Key, ListKind, NamedKind, TableKind
from hmmpetsc.case.definition.common import BOX_SIZE, FRACTION, LENGTH_PER_AXIS, POINT, POSITIVE
from hmmpetsc.case.field_kinds import ArrayKind, FieldInput, FieldKind, FormulaKind, TensorKind
from hmmpetsc.case.kinds import FileKind, IntegerKind, Kind, QuantityKind, TextKind, UnitKind
from hmmpetsc.core import units

_FORMULA = Key(
    "formula",
    FormulaKind(),
    "The value as a [formula](#formulas) in the coordinates, which are in metres.",
    required=True,
)
_PERIOD = Key(
    "period",
    LENGTH_PER_AXIS,
    "The length after which a fine pattern in the rock repeats. It makes this a two-scale formula, which may use the "
    "fast variables `X`, `Y` and `Z`. These run from 0 to 1 across each period.",
)

_GRID_PLACEMENT = (
    Key("origin", POINT, "The corner of the grid that has the lowest coordinates.", default_in_words="the mesh's"),
    Key("size", BOX_SIZE, "The length of the grid along each axis.", default_in_words="the mesh's"),
)

GRID_FILE = Key(
    "file",
    FileKind(),
    "A [grid of values](input-files.md#rock-grids) in a GRDECL, NumPy, HDF5 or CSV file.",
    required=True,
)
GRID_LAYOUT = (
    Key(
        "key",
        TextKind(),
        "The name of the keyword, array, data set or column to read from the file.",
        default_in_words="the property's usual keyword",
    ),
    Key(
        "shape",
        ListKind(IntegerKind(1), 1, 3),
        "The number of voxels along each axis, in the order of `axes`. Give it if the file does not hold it.",
    ),
    Key(
        "axes",
        TextKind('a word such as "zyx"'),
        "The axes of the file's array, from the one that varies most slowly to the one that varies fastest.",
        default_in_words='"xy" or "xyz"',
    ),
    Key(
        "layers",
        ListKind(IntegerKind(1), 2, 2),
        "The first and the last layer of the file to use. Layer 1 is the top one.",
        default_in_words="all",
    ),
    *_GRID_PLACEMENT,
)
"""The keys that say which values of a grid file to take, and where they lie."""

_LOG_NORMAL = TableKind(
    "Random field: `random`",
    (
        Key("shape", ListKind(IntegerKind(1), 2, 3), "The number of voxels along each axis.", required=True),
        Key("mean", POSITIVE, "The geometric mean of the values, in the field's `unit`.", required=True),
        Key(
            "sigma",
            QuantityKind(low=0, high=10),
            "The standard deviation of the natural logarithm of the values.",
            default=1.0,
        ),
        Key(
            "correlation",
            LENGTH_PER_AXIS,
            "The correlation length: the distance over which the correlation of the logarithm falls to 1/e.",
            default_in_words="no correlation",
        ),
        Key("seed", IntegerKind(0), "The seed of the random numbers. The same seed gives the same field.", default=0),
    ),
    chapter="fields",
)
_RANDOM = Key("random", _LOG_NORMAL, "The statistics of log-normal values on a grid of equal voxels.", required=True)

_ARRAY = Key(
    "array",
    ArrayKind(),
    "The value in each voxel, indexed [x, y] or [x, y, z]. The last index runs upward. A masked voxel holds 0.",
    required=True,
)


def field_kind(name: str, quantity: QuantityKind) -> Kind[FieldInput]:
    """The kind of a field whose values are this quantity. `name` is for the JSON schema, and must be its own."""
    unit = Key("unit", UnitKind(quantity.dimension), "The unit of the values.", default_in_words="SI")
    unit_of_file = replace(
        unit,
        description="The unit of the values in the file. It is required, except for a pure number such as porosity, "
        "and for permeability in GRDECL or in an upscaled model, which is in mD.",
        default_in_words="by the file",
    )
    minimum = Key(
        "minimum",
        quantity,
        "Lower values are raised to this one, except in inactive voxels. A bare number is in SI, whatever `unit` is.",
    )
    forms = (
        TableKind("Formula field", (_FORMULA, unit, _PERIOD), chapter="fields"),
        TableKind("Grid field", (GRID_FILE, unit_of_file, *GRID_LAYOUT, minimum), chapter="fields"),
        TableKind("Random field", (_RANDOM, unit, *_GRID_PLACEMENT), chapter="fields"),
        TableKind(
            "Array field",
            (_ARRAY, unit, *_GRID_PLACEMENT),
            "This form is for a case that is built in Python. An array in SI may also stand in place of the table.",
            chapter="fields",
        ),
    )
    return NamedKind(name, FieldKind(quantity, forms))


FRACTION_FIELD = field_kind("fraction", FRACTION)

PERMEABILITY = QuantityKind(units.PERMEABILITY, low=0, plausible=(1e-26, 1e-6), likely_units=("mD", "darcy"))
PERMEABILITY_TENSOR = TensorKind(
    PERMEABILITY,
    field=field_kind("permeability", PERMEABILITY),
    entry=field_kind("permeability_entry", replace(PERMEABILITY, low=-math.inf)),
)
