"""Every table and key of a case file. Validation, the filled-in case, the JSON schema and the manual come from here."""

from dataclasses import replace
from typing import get_args

from hmmpetsc.case import limits
from hmmpetsc.case.containers import REQUIRED, Either, Forms, Key, List, Scheduled, Shared, Table, tables
from hmmpetsc.case.field_kinds import (
    COORDINATE,
    EXTENT,
    GRID_FILE,
    PER_AXIS,
    POSITIVE,
    Expression,
    FieldKind,
    tensor_kind,
)
from hmmpetsc.case.kinds import Choice, File, Flag, Integer, Kind, Options, Quantity, Text, Unit
from hmmpetsc.core import units
from hmmpetsc.model.curves import Corey
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.model.settings import (
    AdaptSettings,
    CellBoundary,
    CheckpointSettings,
    EstimatorSettings,
    MultiscaleSettings,
    OutputSettings,
    Scheme,
    SolverSettings,
    TimeSettings,
)
from hmmpetsc.model.wells import Well

PHASES = ("wetting", "nonwetting")

_FRACTION = Quantity(low=0, high=1)
_SHARE = Quantity(low=0, high=1, strict=True)
_DURATION = Quantity(units.TIME, 0, strict=True)
_POINT = List(COORDINATE, 2, 3)
_PERMEABILITY = tensor_kind(
    "permeability", Quantity(units.PERMEABILITY, 0, plausible=(1e-26, 1e-6), likely=("mD", "darcy"))
)
_SATURATION = FieldKind("fraction", _FRACTION)
_PRESSURE = FieldKind("pressure", Quantity(units.PRESSURE))
_VELOCITY = FieldKind("velocity", Quantity(units.VELOCITY, plausible=(0, 0.05), likely=("m/day",)))
_SOURCE = FieldKind("source", Quantity(units.FREQUENCY))
_CAPILLARY = Quantity(units.PRESSURE, 0, plausible=(10, 1e10), likely=("bar", "psi", "kPa"))

_THICKNESS = Key("thickness", EXTENT, "The extent across the plane. Only in 2D.", otherwise="1 m")
_BOX = Table(
    "[mesh] as a box",
    (
        Key("size", List(EXTENT, 2, 3), "The extent per axis. Two lengths make the model 2D.", REQUIRED),
        Key("cells", List(Integer(1, limits.VERTICES), 2, 3), "Bricks per axis, each cut into simplices.", REQUIRED),
        Key("origin", _POINT, "The low corner.", otherwise="0"),
        _THICKNESS,
    ),
    "Every mesh has the groups `xmin`, `xmax`, `ymin`, `ymax`, `zmin`, `zmax` (in 3D) and `all`.",
)
_MESH_FILE = Table(
    "[mesh] from a file",
    (
        Key("file", File(), "A mesh in a format that meshio reads. Its named groups can be selected.", REQUIRED),
        Key("unit", Unit(units.LENGTH), "The unit of its coordinates.", "m"),
        _THICKNESS,
    ),
)


def _model(curve: str, name: str, doc: str, *keys: Key) -> tuple[str, Table]:
    return name, Table(f"{curve}: {name}", (Key("model", Choice((name,)), doc, REQUIRED), *keys))


_INDEX = Key("index", Quantity(low=0.05), "The pore-size index λ.", REQUIRED)
_N = Key("n", Quantity(low=1.02), "The exponent n, with m = 1 − 1/n.", REQUIRED)
_TABLE = Key("table", Integer(1), "Which of the file's tables.", 1)
_KR, _PC = "Relative permeability", "Capillary pressure"
_KR_FORMS = (
    _model(
        _KR,
        "corey",
        "kr_w = e_w s^a and kr_n = e_n (1 − s)^b.",
        Key("exponents", List(POSITIVE, 2, 2), "[a, b].", REQUIRED),
        Key("endpoints", List(_SHARE, 2, 2), "[e_w, e_n].", list(Corey.endpoints)),
    ),
    _model(_KR, "brooks_corey", "With Burdine's pore model.", _INDEX),
    _model(_KR, "van_genuchten", "With Mualem's pore model.", _N),
    (
        "file",
        Table(
            f"{_KR}: a table", (Key("file", File(), "SWOF or CSV. It sets the residual saturations.", REQUIRED), _TABLE)
        ),
    ),
)
_ALPHA = Quantity(units.INVERSE_PRESSURE, 0, strict=True, plausible=(0, 0.02), likely=("1/cmH2O", "1/mH2O", "1/kPa"))
_PC_UNIT = Key("unit", Unit(units.PRESSURE), "The unit of its pressures.", otherwise="the file's own, if it names one")
_PC_FORMS = (
    _model(_PC, "linear", "Pc = maximum (1 − s).", Key("maximum", _CAPILLARY, "Pc at s = 0.", REQUIRED)),
    _model(_PC, "brooks_corey", "Pc = entry s^(−1/λ).", _INDEX, Key("entry", _CAPILLARY, "Pc at s = 1.", REQUIRED)),
    _model(_PC, "van_genuchten", "Pc = (s^(−1/m) − 1)^(1/n) / α.", _N, Key("alpha", _ALPHA, "α.", REQUIRED)),
    ("file", Table(f"{_PC}: a table", (Key("file", File(), "SWOF or CSV.", REQUIRED), _TABLE, _PC_UNIT))),
)
_PROPERTIES = (
    Key("permeability", _PERMEABILITY, "Symmetric; 0 seals. GRDECL brings PERMX, PERMY and PERMZ.", REQUIRED),
    Key("porosity", _SATURATION, "It may be 0.", REQUIRED),
    Key("residual_saturations", List(_FRACTION, 2, 2), "[wetting, nonwetting].", otherwise="[0, 0]"),
    Key(
        "relative_permeability",
        Shared("relative_permeability", Forms("a curve, by `model` or `file`", dict(_KR_FORMS))),
        "See [Curves](#curves).",
        REQUIRED,
    ),
    Key(
        "capillary_pressure",
        Shared("capillary_pressure", Forms("a curve, by `model` or `file`", dict(_PC_FORMS))),
        "See [Curves](#curves).",
        otherwise="Pc = 0",
    ),
)
PROPERTIES = tuple(key.name for key in _PROPERTIES)

_GROUP = Key("group", Text(), "A group of the mesh.", otherwise="all")
_WHERE = Key("where", Expression(), "A condition in x, y, z, tested at each centre.")
_SATNUM = Table(
    "[[rock.region]]: `satnum`",
    (
        GRID_FILE[0],
        Key("value", List(Integer(0), 1, single=True), "The rock types to select.", REQUIRED),
        *GRID_FILE[1:],
    ),
)
_REGION = Table(
    "[[rock.region]]",
    (
        _GROUP,
        _WHERE,
        Key("satnum", _SATNUM, "Selects by a grid of whole numbers."),
        *(replace(key, default=None, doc="As in `[rock]`.", otherwise="unchanged") for key in _PROPERTIES),
    ),
    "It holds the cells that meet all of `group`, `where` and `satnum`. Later entries win.",
)
_ROCK = Table("[rock]", (*_PROPERTIES, Key("region", List(_REGION), "Parts with other properties.")))


def _fluid(least_density: float) -> Table:
    viscosity = Quantity(units.VISCOSITY, 0, strict=True, plausible=(1e-6, 0.1), likely=("cP",))
    density = Quantity(units.DENSITY, 0, plausible=(least_density, 25000), likely=("g/cm^3", "lb/ft^3"))
    keys = (Key("viscosity", viscosity, "Dynamic.", REQUIRED), Key("density", density, "Constant.", REQUIRED))
    return Table("[fluids]: `wetting` and `nonwetting`", keys)


_GRAVITY = Quantity(units.ACCELERATION, plausible=(0, 30), likely=("ft/s^2", "cm/s^2"))
_FLUIDS = Table(
    "[fluids]",
    (
        Key("wetting", _fluid(100), "Usually water.", REQUIRED),
        Key("nonwetting", _fluid(0.05), "Oil, gas or a solvent.", REQUIRED),
        Key("gravity", List(_GRAVITY, 2, 3), "A vector. The last axis points up, as in [0, -9.81].", otherwise="none"),
    ),
)
_EQUILIBRIUM = Table(
    "[initial]: `equilibrium`",
    (
        Key("level", COORDINATE, "A height on the last axis.", REQUIRED),
        Key("capillary_pressure", Quantity(units.PRESSURE), "Pc at that height.", Equilibrium.capillary_pressure),
    ),
)
_INITIAL = Table(
    "[initial]",
    (
        Key("saturation", _SATURATION, "Of the wetting phase."),
        Key("equilibrium", _EQUILIBRIUM, "Capillary-gravity equilibrium."),
    ),
    "Give one of the two.",
)


def _phases(title: str, kind: Kind, doc: str) -> Table:
    return Table(title, tuple(Key(phase, kind, doc, 0.0) for phase in PHASES))


_INTO = "The Darcy velocity into the rock."
_INFLOW = Either(
    "a table of wetting, nonwetting, or a schedule of such tables",
    ((lambda raw: isinstance(raw, list), Scheduled(_phases("[[boundary]]: `inflow`", _VELOCITY, _INTO))),),
    _phases("[[boundary]]: `inflow`", Scheduled(_VELOCITY), _INTO),
)
_BOUNDARY = Table(
    "[[boundary]]",
    (
        _GROUP,
        _WHERE,
        Key("pressure", Scheduled(_PRESSURE), "The wetting phase's pressure."),
        Key("global_pressure", Scheduled(_PRESSURE), "The global pressure."),
        Key("saturation", Scheduled(_SATURATION), "Held beside a pressure.", otherwise="free outflow"),
        Key("inflow", _INFLOW, "Prescribed flow."),
    ),
    "Select faces by `group`, `where` or both, and give one of `pressure`, `global_pressure` and `inflow`. "
    "Later entries win, and all other faces are closed. Formulas may use `t`.",
)


def _or_shut(quantity: Quantity) -> Scheduled:
    tested = ((lambda raw: isinstance(raw, str) and raw.lower() == "shut", Choice(("shut",))),)
    return Scheduled(Either(f'{quantity.describe()} or "shut"', tested, quantity))


_RADIUS = replace(EXTENT, plausible=(0, 1), likely=("in", "cm"))
_RATE = Quantity(units.RATE, plausible=(0, 1), likely=("m^3/day", "bbl/day"))
_WELL_PRESSURE = Quantity(units.PRESSURE, plausible=(1e4, 1e9), likely=("bar", "psi"))
_WELL = Table(
    "[[well]]",
    (
        Key("name", Text(), "No two wells may share one.", REQUIRED),
        Key("radius", _RADIUS, "Of the bore.", REQUIRED),
        Key("position", _POINT, "[x, y] of a well through the whole thickness or height."),
        Key("path", List(_POINT, 1), "The points [x, y, z] of a well in 3D."),
        Key("inject", Choice(PHASES), "Makes it an injector of that phase.", otherwise="a producer"),
        Key("rate", _or_shut(_RATE), "Of both phases together. A producer's may have either sign. 0 shuts the well."),
        Key("pressure", _or_shut(_WELL_PRESSURE), "At the well's top. Beside `rate`, it is the limit."),
        Key("skin", Quantity(), "The skin factor.", Well.skin),
    ),
    "Give `position` or `path`, and `rate`, `pressure` or both.",
)
_TIME = Table(
    "[time]",
    (
        Key("end", _DURATION, "The simulated time.", REQUIRED),
        Key("step", _DURATION, "The largest step.", otherwise="end / 100"),
        Key(
            "adaptive", Flag(), "false takes `step` from the start, and cuts it only on failure.", TimeSettings.adaptive
        ),
    ),
)
_MULTISCALE = Table(
    "[multiscale]",
    (
        Key("enabled", Flag(), "false takes the rock as it is on the mesh.", MultiscaleSettings.enabled),
        Key("window", PER_AXIS, "κ₀, over which the rock is averaged.", otherwise="the period, else the dual volume"),
        Key("oversampling", Quantity(low=1, high=8), "κ / κ₀.", MultiscaleSettings.oversampling),
        Key("resolution", Integer(1), "Voxels along each side of a window.", otherwise="by the kind of rock"),
        Key("boundary", Choice(get_args(CellBoundary)), "The cell problem's condition.", MultiscaleSettings.boundary),
        Key(
            "sampling",
            List(Integer(1), 1, 3, single=True),
            "Solve on a lattice of so many points per axis, and interpolate.",
            otherwise="at every vertex",
        ),
        Key("two_sided", Flag(), "Take the mean of an upper and a lower bound.", otherwise="by the kind of rock"),
        Key("cache", Integer(0), "The most windows that the cache keeps, over all ranks.", MultiscaleSettings.cache),
    ),
)
_SOLVER = Table(
    "[solver]",
    (
        Key("scheme", Choice(get_args(Scheme)), "The Kirchhoff schemes need one set of curves.", SolverSettings.scheme),
        Key("tolerance", Quantity(low=1e-15, high=0.1), "Of the scaled residual.", SolverSettings.tolerance),
        Key("petsc", Options(), 'Such as `{ ksp_type = "gmres", snes_monitor = true }`. The command line wins.', {}),
    ),
)
_ESTIMATOR = Table(
    "[estimator]",
    (
        Key("enabled", Flag(), "Estimate the error.", EstimatorSettings.enabled),
        Key("exact_permeability", _PERMEABILITY, "The true effective tensor, for η_MOD."),
    ),
)
_ADAPT = Table(
    "[adapt]",
    (
        Key("levels", Integer(0, limits.LEVELS), "Each level halves H. 0 keeps the mesh fixed.", AdaptSettings.levels),
        Key("tolerance", POSITIVE, "The weighted estimate to reach, as a share of the flow's own norm."),
        Key("max_vertices", Integer(1), "Never exceeded."),
        Key("refiner", Choice(("petsc", "bisection")), "Who refines.", otherwise="petsc in 2D, bisection in 3D"),
    ),
)
_OUTPUT = Table(
    "[output]",
    (
        Key("every", _DURATION, "Simulated time between field files.", otherwise="only the first and the last state"),
        Key("report", Flag(), "Write `report.html`.", OutputSettings.report),
    ),
)
_CHECKPOINT = Table(
    "[checkpoint]",
    (
        Key("steps", Integer(1), "Steps between checkpoints."),
        Key("every", _DURATION, "Wall time between checkpoints.", CheckpointSettings.every),
    ),
)
_SOURCES = _phases("[source]", _SOURCE, "Volume per bulk volume and time. Formulas may use `t`.")

CASE = Table(
    "hmmpetsc case",
    (
        Key("mesh", Forms("a box or a mesh file", {"box": _BOX, "file": _MESH_FILE}), "The coarse mesh.", REQUIRED),
        Key("rock", _ROCK, "The rock, at its finest scale.", REQUIRED),
        Key("fluids", _FLUIDS, "The two fluids and gravity.", REQUIRED),
        Key("initial", _INITIAL, "The state at time 0.", REQUIRED),
        Key("boundary", List(_BOUNDARY), "Open parts of the boundary."),
        Key("well", List(_WELL), "Injectors and producers."),
        Key("source", _SOURCES, "Distributed sources."),
        Key("time", _TIME, "The end and the step.", REQUIRED),
        Key("multiscale", _MULTISCALE, "The cell problems.", {}),
        Key("solver", _SOLVER, "The coarse scheme and its solver.", {}),
        Key("estimator", _ESTIMATOR, "The error estimate.", {}),
        Key("adapt", _ADAPT, "Mesh adaptation.", {}),
        Key("output", _OUTPUT, "The result files.", {}),
        Key("checkpoint", _CHECKPOINT, "When to save the state.", {}),
    ),
)
HOMES = {
    key.name: table.title.partition(" ")[0]
    for table in reversed(list(tables(CASE)))
    if table.title.startswith("[") and ":" not in table.title
    for key in table.keys
    if key.name != "file"
}
