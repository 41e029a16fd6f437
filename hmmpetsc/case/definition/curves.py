"""The tables that give relative permeability and capillary pressure.

The keys of a model are the fields of its class in `hmmpetsc.model.curves`. `builders.curves` pairs the two.
"""

from hmmpetsc.case.containers import Key, ListKind, NamedKind, TableFormsKind, TableKind
from hmmpetsc.case.definition.common import POSITIVE
from hmmpetsc.case.kinds import ChoiceKind, FileKind, IntegerKind, QuantityKind, UnitKind
from hmmpetsc.core import units
from hmmpetsc.model.curves import CoreyRelPerm

_CURVE = "a curve, by `model` or `file`"


def _model(curve: str, name: str, description: str, *parameters: Key) -> TableKind:
    """The form of a curve that is chosen by `model = name`."""
    model = Key("model", ChoiceKind((name,)), description, required=True)
    return TableKind(f"{curve}: {name}", (model, *parameters), chapter="curves")


_PORE_SIZE_INDEX = Key(
    "index",
    QuantityKind(low=0.05),
    "The pore-size distribution index λ. It is large for pores of even size.",
    required=True,
)
_VAN_GENUCHTEN_N = Key(
    "n",
    QuantityKind(low=1.02),
    "Van Genuchten's exponent n. The other exponent is m = 1 − 1/n.",
    required=True,
)
_TABLE_NUMBER = Key(
    "table",
    IntegerKind(1),
    "The number of the table to use, where the file holds several. The first is 1.",
    default_in_words="in each cell, the one that the file's SATNUM names; 1 if it has none",
)

_COREY = _model(
    "Relative permeability",
    "corey",
    "The curves are power laws: kr_w = e_w s^a and kr_n = e_n (1 − s)^b.",
    Key(
        "exponents",
        ListKind(POSITIVE, 2, 2),
        "The Corey exponents [a, b] of the wetting and the non-wetting phase.",
        required=True,
    ),
    Key(
        "endpoints",
        ListKind(QuantityKind(low=0, high=1, excludes_low=True), 2, 2),
        "The end points [e_w, e_n]: each phase's relative permeability where the other is at its residual saturation.",
        default=list(CoreyRelPerm.endpoints),
    ),
)
_BROOKS_COREY = _model(
    "Relative permeability",
    "brooks_corey",
    "The curves are those of Brooks and Corey with Burdine's pore model: "
    "kr_w = s^(3 + 2/λ) and kr_n = (1 − s)² (1 − s^(1 + 2/λ)).",
    _PORE_SIZE_INDEX,
)
_VAN_GENUCHTEN = _model(
    "Relative permeability",
    "van_genuchten",
    "The curves are those of van Genuchten with Mualem's pore model: "
    "kr_w = √s (1 − r)² and kr_n = √(1 − s) r², where r = (1 − s^(1/m))^m.",
    _VAN_GENUCHTEN_N,
)
_PERMEABILITY_TABLE = TableKind(
    "Relative permeability: a table",
    (
        Key(
            "file",
            FileKind(),
            "A [table](input-files.md#tables-of-curves) of kr_w and kr_n against S, as CSV or as SWOF and its kin. "
            "The residual saturations are taken from it.",
            required=True,
        ),
        _TABLE_NUMBER,
    ),
    chapter="curves",
)
RELATIVE_PERMEABILITY = NamedKind(
    "relative_permeability",
    TableFormsKind(_CURVE, (_COREY, _BROOKS_COREY, _VAN_GENUCHTEN, _PERMEABILITY_TABLE)),
)

_PRESSURE = QuantityKind(units.PRESSURE, low=0, plausible=(10, 1e10), likely_units=("bar", "psi", "kPa"))
_ALPHA = QuantityKind(
    units.INVERSE_PRESSURE,
    low=0,
    excludes_low=True,
    plausible=(0, 0.02),
    likely_units=("1/cmH2O", "1/mH2O", "1/kPa"),
)

_LINEAR_PRESSURE = _model(
    "Capillary pressure",
    "linear",
    "The curve is a straight line: Pc = maximum × (1 − s).",
    Key("maximum", _PRESSURE, "The capillary pressure at the residual wetting saturation, s = 0.", required=True),
)
_BROOKS_COREY_PRESSURE = _model(
    "Capillary pressure",
    "brooks_corey",
    "The curve is that of Brooks and Corey: Pc = entry × s^(−1/λ).",
    _PORE_SIZE_INDEX,
    Key(
        "entry",
        _PRESSURE,
        "The entry pressure, which the non-wetting phase must exceed to enter the rock. It is Pc at s = 1.",
        required=True,
    ),
)
_VAN_GENUCHTEN_PRESSURE = _model(
    "Capillary pressure",
    "van_genuchten",
    "The curve is that of van Genuchten: Pc = (s^(−1/m) − 1)^(1/n) / α.",
    _VAN_GENUCHTEN_N,
    Key(
        "alpha",
        _ALPHA,
        "Van Genuchten's α, which is roughly the reciprocal of the entry pressure. "
        'A value per centimetre of water head is written as "0.036 1/cmH2O".',
        required=True,
    ),
)
_PRESSURE_TABLE = TableKind(
    "Capillary pressure: a table",
    (
        Key(
            "file",
            FileKind(),
            "A [table](input-files.md#tables-of-curves) of Pc against S, as CSV or as SWOF and its kin.",
            required=True,
        ),
        _TABLE_NUMBER,
        Key(
            "unit",
            UnitKind(units.PRESSURE),
            "The unit of the pressures in the table. It is required unless the file states it.",
            default_in_words="the file's own",
        ),
        Key(
            "surface_tension",
            QuantityKind(
                units.SURFACE_TENSION, low=0, excludes_low=True, plausible=(0, 1), likely_units=("mN/m", "dyn/cm")
            ),
            "The product σ cos θ. With it the table holds Leverett's J, and Pc is σ cos θ × J × √(φ / k) in all rock.",
            default_in_words="that of a deck's JFUNC",
        ),
    ),
    chapter="curves",
)
CAPILLARY_PRESSURE = NamedKind(
    "capillary_pressure",
    TableFormsKind(_CURVE, (_LINEAR_PRESSURE, _BROOKS_COREY_PRESSURE, _VAN_GENUCHTEN_PRESSURE, _PRESSURE_TABLE)),
)
