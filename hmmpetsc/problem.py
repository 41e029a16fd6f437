"""What is to be simulated and how, checked and in SI. `case` builds it; the numerical packages read it."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeVar

from hmmpetsc.fields.field import Field, Tensor
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.physics.curves import CapillaryPressure, RelativePermeability
from hmmpetsc.physics.fluids import Fluids

Value = TypeVar("Value")
Scheme = Literal["upwind", "kirchhoff", "kirchhoff_upsilon"]
CellBoundary = Literal["periodic", "dirichlet", "neumann"]


@dataclass(frozen=True)
class Schedule(Generic[Value]):
    """Each value holds from its time until the next. The times rise, and the first is 0."""

    times: tuple[float, ...]
    values: tuple[Value, ...]

    def at(self, time: float) -> Value:
        return self.values[bisect_right(self.times, time) - 1]


@dataclass(frozen=True)
class Selection:
    """Cells or boundary faces that are in the group and at whose centre every condition is not zero."""

    group: str = "all"
    conditions: tuple[Field, ...] = ()


@dataclass(frozen=True)
class Rock:
    """Properties of the selected base cells. None leaves what an earlier entry set."""

    selection: Selection = Selection()
    permeability: Tensor | None = None
    porosity: Field | None = None
    relative_permeability: RelativePermeability | None = None
    capillary_pressure: CapillaryPressure | None = None
    residual_saturations: tuple[float, float] | None = None


@dataclass(frozen=True)
class Equilibrium:
    """Capillary-gravity equilibrium: Pc is `capillary_pressure` at the height `level` on the last axis."""

    level: float
    capillary_pressure: float = 0.0


@dataclass(frozen=True)
class Boundary:
    """Either `pressure`, with or without `saturation`, or `inflow`: the wetting and non-wetting Darcy velocities."""

    selection: Selection
    pressure: Schedule[Field] | None = None
    is_global: bool = False
    saturation: Schedule[Field] | None = None
    inflow: tuple[Schedule[Field], Schedule[Field]] | None = None


@dataclass(frozen=True)
class Well:
    """A well on `rate`, on `pressure`, or on a rate with the pressure as its limit.

    `path` is one point in 2D and two or more in 3D. A rate is never negative: `inject` gives its direction. The well is
    shut while its rate is 0 or its pressure is None.
    """

    name: str
    radius: float
    path: tuple[tuple[float, ...], ...]
    inject: Literal["wetting", "nonwetting"] | None = None
    rate: Schedule[float] | None = None
    pressure: Schedule[float | None] | None = None
    skin: float = 0.0


@dataclass(frozen=True)
class Time:
    end: float
    step: float
    adaptive: bool = True


@dataclass(frozen=True)
class Multiscale:
    """None leaves a choice to the kind of rock."""

    enabled: bool = True
    window: tuple[float, ...] | None = None
    """κ₀ per axis. By default the period of a two-scale formula, else the dual volume's size."""
    oversampling: float = 1.0
    resolution: int | None = None
    """Voxels along each side of a window. By default a grid's own voxels."""
    boundary: CellBoundary = "periodic"
    sampling: tuple[int, ...] | None = None
    """Points per axis of the offline lattice, which spans the mesh's bounding box."""
    two_sided: bool | None = None
    cache: int = 1_000_000
    """The most windows that the cache keeps, over all ranks."""


@dataclass(frozen=True)
class Solver:
    scheme: Scheme = "upwind"
    tolerance: float = 1e-6
    petsc: Mapping[str, str] = field(default_factory=dict)
    """Options by name, without the dash. A flag has the empty string."""


@dataclass(frozen=True)
class Estimator:
    enabled: bool = True
    exact_permeability: Tensor | None = None


@dataclass(frozen=True)
class Adapt:
    levels: int = 0
    tolerance: float | None = None
    """The weighted estimate to reach, as a share of the flow's own norm."""
    max_vertices: int | None = None
    refiner: Literal["petsc", "bisection"] = "petsc"


@dataclass(frozen=True)
class Output:
    every: float | None = None
    """None writes the first and the last state only."""
    report: bool = True


@dataclass(frozen=True)
class Checkpoint:
    steps: int | None = None
    every: float | None = 600.0
    """Seconds of wall time."""


@dataclass(frozen=True)
class Problem:
    mesh: BaseMesh
    rocks: tuple[Rock, ...]
    """The first selects every cell and sets every property; later entries win."""
    fluids: Fluids
    initial: Field | Equilibrium
    time: Time
    boundaries: tuple[Boundary, ...] = ()
    """Where selections overlap, later entries win."""
    wells: tuple[Well, ...] = ()
    sources: tuple[Field, Field] | None = None
    """Wetting and non-wetting volume per bulk volume and second."""
    multiscale: Multiscale = Multiscale()
    solver: Solver = field(default_factory=Solver)
    estimator: Estimator = Estimator()
    adapt: Adapt = Adapt()
    output: Output = Output()
    checkpoint: Checkpoint = Checkpoint()
