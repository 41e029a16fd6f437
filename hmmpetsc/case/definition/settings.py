"""The tables that say how a case is solved. Each has the same keys as its class in `hmmpetsc.model.settings`."""

from typing import get_args

from hmmpetsc.case import limits
from hmmpetsc.case.containers import Key, ListKind, TableKind
from hmmpetsc.case.definition.common import LENGTH_PER_AXIS, POSITIVE
from hmmpetsc.case.definition.fields import PERMEABILITY_TENSOR
from hmmpetsc.case.kinds import ChoiceKind, FlagKind, IntegerKind, PetscOptionsKind, QuantityKind
from hmmpetsc.core import units
from hmmpetsc.model.settings import (
    AdaptSettings,
    CellBoundary,
    CheckpointSettings,
    EstimatorSettings,
    Limit,
    MultiscaleSettings,
    OutputSettings,
    Refiner,
    Scale,
    Scheme,
    SolverSettings,
    TimeSettings,
)

_DURATION = QuantityKind(units.TIME, low=0, excludes_low=True)

TIME = TableKind(
    "[time]",
    (
        Key("end", _DURATION, "The simulated time at which the run ends, counted from 0.", required=True),
        Key("step", _DURATION, "The longest time step.", default_in_words="end / 100"),
        Key(
            "adaptive",
            FlagKind(),
            "If true, the run starts with short steps and fits their length to the flow. If false, it takes `step` "
            "from the start, and cuts a step only if the solver fails.",
            default=TimeSettings.adaptive,
        ),
    ),
)

MULTISCALE = TableKind(
    "[multiscale]",
    (
        Key(
            "enabled",
            FlagKind(),
            "If false, no cell problems are solved, and each cell takes the arithmetic mean of its permeability. "
            "That is right only if the mesh resolves the rock.",
            default=MultiscaleSettings.enabled,
        ),
        Key(
            "calibrate",
            FlagKind(),
            "If true, one pressure solve on the rock's own cells [corrects](calibration.md) the transmissibilities and "
            "the well indices that the cell problems gave. If false, the method is the paper's.",
            default_in_words="true for gridded rock that fits in memory",
        ),
        Key(
            "window",
            LENGTH_PER_AXIS,
            "The size of the window of rock that is upscaled to one effective permeability.",
            default_in_words="a formula's `period`, or else the size of a control volume",
        ),
        Key(
            "oversampling",
            QuantityKind(low=1, high=8),
            "The cell problem is solved in a box that is this many times as wide as the window, and its flow is "
            "averaged over the window alone. A value above 1 lessens the effect of the condition on the box's sides.",
            default=MultiscaleSettings.oversampling,
        ),
        Key(
            "resolution",
            IntegerKind(1),
            "The number of voxels along each side of a window, on which the cell problem is solved.",
            default_in_words="a grid's own voxels, or 4 to 32 for a formula",
        ),
        Key(
            "boundary",
            ChoiceKind(get_args(CellBoundary)),
            'The condition on the sides of a cell problem. "dirichlet" holds a linear pressure there, which gives a '
            'higher permeability than "periodic". "neumann" holds a uniform flux, which gives a lower one.',
            default=MultiscaleSettings.boundary,
        ),
        Key(
            "sampling",
            ListKind(IntegerKind(1), 1, 3, allows_single=True),
            "The cell problems are solved only on a lattice with this many points along each axis of the model, and "
            "their results are interpolated. That saves time where the effective permeability varies smoothly.",
            default_in_words="no lattice",
        ),
        Key(
            "two_sided",
            FlagKind(),
            "If true, the effective permeability is the geometric mean of an upper and a lower bound, which is more "
            "accurate where the contrast between voxels is high. If false, it is the upper bound.",
            default_in_words="true for a grid, false for a formula",
        ),
        Key(
            "limit",
            ChoiceKind(get_args(Limit)),
            'How the fluids lie within a window whose [curves vary](laminae.md). "capillary" takes one capillary '
            'pressure there. "viscous" takes one fractional flow, which with one rock type gives that type\'s own '
            'curves. "auto" chooses for each window by its capillary number.',
            default=MultiscaleSettings.limit,
        ),
        Key(
            "cache",
            IntegerKind(0),
            "The greatest number of solved windows that are kept in memory for reuse, over all the MPI ranks.",
            default=MultiscaleSettings.cache,
        ),
    ),
    "The permeability is upscaled during the run. A *cell problem* solves steady single-phase flow in a *window* of "
    "the fine rock round a vertex or an edge of the mesh, and gives the effective permeability there. "
    "[Cell problems](cell-problems.md) has the details.",
)

SOLVER = TableKind(
    "[solver]",
    (
        Key(
            "scale",
            ChoiceKind(get_args(Scale)),
            'The control volumes. "coarse" is the multiscale method on the mesh. "fine" solves on the cells of the '
            "rock, with two-point fluxes and Peaceman's wells. It needs a box mesh and a diagonal permeability. Rock "
            "without a grid is then sampled on `mesh.cells`. [Which scale to use](scales.md) compares the two.",
            default=SolverSettings.scale,
        ),
        Key(
            "scheme",
            ChoiceKind(get_args(Scheme)),
            'The [discretisation](method.md) of the fluxes. "upwind" weights the mobilities upstream, is of first '
            'order, and suits any case. "kirchhoff" is of second order, but needs the same curves in all the rock, and '
            'enough capillary pressure to spread a front over several cells. "kirchhoff_upsilon" also needs a '
            "capillary pressure that falls strictly as the saturation rises.",
            default=SolverSettings.scheme,
        ),
        Key(
            "tolerance",
            QuantityKind(low=1e-15, high=0.1),
            "Newton's method goes on until the volume that is out of balance over the step, in each control volume, "
            "is below this fraction of its pore volume.",
            default=SolverSettings.tolerance,
        ),
        Key(
            "pressure_lag",
            QuantityKind(low=0, high=0.5),
            "At the fine scale, the pressure is solved again when the changing mobilities would have changed the "
            "fluxes by this fraction. With 0 every step is fully implicit. Mass is conserved at any value.",
            default=SolverSettings.pressure_lag,
        ),
        Key(
            "petsc",
            PetscOptionsKind(),
            'Options for the solvers of PETSc, such as `{ ksp_type = "gmres", snes_monitor = true }`. '
            "An option on the command line takes precedence.",
            default={},
        ),
    ),
)

ESTIMATOR = TableKind(
    "[estimator]",
    (
        Key(
            "enabled",
            FlagKind(),
            "If true, the discretisation error is estimated after each step. Mesh adaptation needs that. "
            "The fine scale has no such estimate.",
            default=EstimatorSettings.enabled,
        ),
        Key(
            "exact_permeability",
            PERMEABILITY_TENSOR,
            "The true effective permeability, for a test case in which it is known. The estimate then includes the "
            "modelling error η_MOD, which measures how far the upscaled permeability is from it.",
        ),
        Key(
            "verify",
            FlagKind(),
            "If true, the run ends with `hmmpetsc verify`, which [measures the error](scales.md#verify) of its "
            "production against a better run.",
            default=EstimatorSettings.verify,
        ),
    ),
)

ADAPT = TableKind(
    "[adapt]",
    (
        Key(
            "levels",
            IntegerKind(0, limits.LEVELS),
            "The greatest number of times that the size of a cell may be halved. With 0 the mesh stays fixed.",
            default=AdaptSettings.levels,
        ),
        Key(
            "tolerance",
            POSITIVE,
            "The error to aim for: the estimated error of the Darcy velocity, as a fraction of that velocity's norm. "
            "The error of a production curve is usually far smaller.",
            default_in_words="0.05, unless `max_vertices` is given",
        ),
        Key(
            "max_vertices",
            IntegerKind(1),
            "The refined mesh never has more vertices than this. Without `tolerance`, it is refined up to this number.",
            default_in_words="no limit",
        ),
        Key(
            "refiner",
            ChoiceKind(get_args(Refiner)),
            "The code that splits the cells: that of PETSc, or hmmpetsc's own bisection of the longest edge, which is "
            "much faster in 3D.",
            default_in_words='"petsc" in 2D, "bisection" in 3D',
        ),
    ),
)

OUTPUT = TableKind(
    "[output]",
    (
        Key(
            "every",
            _DURATION,
            "The simulated time between two files of the pressure and saturation fields.",
            default_in_words="only the first and the last state",
        ),
        Key(
            "report",
            FlagKind(),
            "If true, the run ends by writing `report.html`, with plots of its results.",
            default=OutputSettings.report,
        ),
    ),
)

CHECKPOINT = TableKind(
    "[checkpoint]",
    (
        Key("steps", IntegerKind(1), "The number of time steps from one checkpoint to the next."),
        Key(
            "every",
            _DURATION,
            "The wall-clock time from one checkpoint to the next. It is not simulated time.",
            default=CheckpointSettings.every,
            default_in_words=f"{CheckpointSettings.every:g} s",
        ),
    ),
    "A checkpoint holds the state from which `hmmpetsc run --restart` goes on. Both keys apply if both are given.",
)
