"""How a problem is solved. Each class is one table of the case file, and its fields are that table's keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hmmpetsc.model.fields import Tensor

Scheme = Literal["upwind", "kirchhoff", "kirchhoff_upsilon"]
Refiner = Literal["petsc", "bisection"]
CellBoundary = Literal["periodic", "dirichlet", "neumann"]


@dataclass(frozen=True)
class TimeSettings:
    end: float
    step: float
    adaptive: bool = True


@dataclass(frozen=True)
class MultiscaleSettings:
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
class SolverSettings:
    scheme: Scheme = "upwind"
    tolerance: float = 1e-6
    petsc: Mapping[str, str] = field(default_factory=dict)
    """Options by name, without the dash. A flag has the empty string."""


@dataclass(frozen=True)
class EstimatorSettings:
    enabled: bool = True
    exact_permeability: Tensor | None = None


@dataclass(frozen=True)
class AdaptSettings:
    levels: int = 0
    tolerance: float | None = None
    """The weighted estimate to reach, as a share of the flow's own norm."""
    max_vertices: int | None = None
    refiner: Refiner = "petsc"


@dataclass(frozen=True)
class OutputSettings:
    every: float | None = None
    """None writes the first and the last state only."""
    report: bool = True


@dataclass(frozen=True)
class CheckpointSettings:
    steps: int | None = None
    every: float | None = 600.0
    """Seconds of wall time."""
