"""Where the windows of one permeability field lie.

A window has an inner box, over which K_eff is averaged. With oversampling, the cell problem is solved on a larger outer
box. Along each axis a window thus has four sides, and three segments between them:

    OUTER_LOW          INNER_LOW         INNER_HIGH          OUTER_HIGH
        |--- LOW_MARGIN ---|----- INNER -----|--- HIGH_MARGIN ---|

The sides are rounded to the ticks of a fine ruler. A window is then a row of integers, which can be part of a cache's
key: the factor by which its cell mesh is refined, and the four ticks of each axis in turn.

A two-scale formula is a function of the place x and of fast variables that repeat with a period ε. Its window freezes x
at one point, which all four ticks name, and spans the fast variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.sampler import Sampler
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor, all_edges, common_period
from hmmpetsc.model.settings import MultiscaleSettings

# The columns of a window.
REFINEMENT_FACTOR = 0
TICKS = slice(1, None)

# The sides along an axis, and the segments. Segment s runs from side s to side s + 1.
OUTER_LOW, INNER_LOW, INNER_HIGH, OUTER_HIGH = range(4)
SIDES = 4
LOW_MARGIN, INNER, HIGH_MARGIN = range(3)
SEGMENTS = 3

TICKS_PER_VOXEL = 16
"""For a grid. Windows that differ by less than a tick share a solve."""
TICKS_PER_BOX = 1 << 40
"""For a formula, across the mesh's bounding box."""

# The sizes of cell meshes, by dimension.
TWO_SCALE_RESOLUTION = {2: 32, 3: 12}
"""The default number of voxels along one period of a two-scale formula."""
FORMULA_RESOLUTION = {2: 8, 3: 4}
"""The default number of voxels along the inner box for any other formula."""
SUBSAMPLE_ABOVE = {2: 256**2, 3: 32**3}
"""The most voxels in a cell mesh, unless the setting `resolution` asks for more."""
MOST_VOXELS = 1 << 22
"""The most that `resolution` may ask for, if K is diagonal. Such a solve takes a few gigabytes."""
MOST_VOXELS_OF_FULL_TENSORS = MOST_VOXELS // 16

_ROUND_TO_NEAREST = 0.5003
"""Not quite a half: halving a mesh puts sides midway between ticks, where rounding errors would then decide."""
_SAME_BORDER = 1e-9
"""Voxel borders nearer than this fraction of the grid's extent differ only by rounding."""
_EVEN_SPACING = 1e-12
"""A grid is even if its voxels' widths differ by no more than this fraction of its extent."""


def most_voxels(is_diagonal: bool) -> int:
    """The size of cell mesh that no setting may exceed, for a diagonal or a full K."""
    return MOST_VOXELS if is_diagonal else MOST_VOXELS_OF_FULL_TENSORS


def window_width(dim: int) -> int:
    """The number of columns of a window."""
    return 1 + SIDES * dim


@dataclass(frozen=True, eq=False)
class Ruler:
    """Numbered ticks along one axis, evenly spaced within each voxel of the rock's grid.

    For a formula, the bounding box stands for one such voxel.
    """

    edges: Floats
    """(voxels + 1,): the rising borders of the voxels, in m. Tick 0 is at the first."""
    ticks_per_voxel: int

    @property
    def last_tick(self) -> int:
        return (len(self.edges) - 1) * self.ticks_per_voxel

    def nearest_ticks(self, positions: Floats) -> Ints:
        """The tick nearest to each position. Beyond the ruler, that is the one at its end."""
        in_voxels = np.interp(positions, self.edges, np.arange(len(self.edges)))
        return np.floor(in_voxels * self.ticks_per_voxel + _ROUND_TO_NEAREST).astype(int)

    def positions(self, ticks: Ints) -> Floats:
        """The position of each tick, in m."""
        voxels = ticks // self.ticks_per_voxel
        ticks_into_voxel = ticks - voxels * self.ticks_per_voxel
        # The last tick is the start of a voxel without width.
        tick_spacing = np.append(np.diff(self.edges), 0.0) / self.ticks_per_voxel
        return self.edges[voxels] + ticks_into_voxel * tick_spacing[voxels]

    def distances(self, ticks: Ints) -> Floats:
        """From each of (..., n) ticks to the next, as (..., n − 1), in m.

        On an even grid, equal numbers of ticks give equal distances to the last bit, so that equal cells are found.
        """
        extent = self.edges[-1] - self.edges[0]
        is_even = np.ptp(np.diff(self.edges)) <= _EVEN_SPACING * extent
        if is_even:
            return np.diff(ticks) * (extent / self.last_tick)
        return np.diff(self.positions(ticks))


class WindowedField:
    """One permeability field, with the rules by which windows are laid on it.

    lower, upper         (d,), in m: the corners of the box at which windows are cut
    others               further fields that the windows must resolve, such as the porosity
    ticks_per_voxel      for a grid, along each axis; by default TICKS_PER_VOXEL
    voxel_limit          the size above which a cell mesh is subsampled; by default from SUBSAMPLE_ABOVE
    formula_resolution   by default from FORMULA_RESOLUTION
    """

    def __init__(
        self,
        permeability: Tensor,
        settings: MultiscaleSettings,
        lower: Floats,
        upper: Floats,
        *,
        others: Sequence[Field] = (),
        ticks_per_voxel: tuple[int, ...] | None = None,
        voxel_limit: int | None = None,
        formula_resolution: int | None = None,
    ) -> None:
        self.settings = settings
        self.dim = permeability.dim
        self.lower = np.asarray(lower, float)
        self.upper = np.asarray(upper, float)
        self.voxel_limit = voxel_limit or SUBSAMPLE_ABOVE[self.dim]
        self.formula_resolution = formula_resolution or FORMULA_RESOLUTION[self.dim]
        self.sampler = Sampler(permeability, self.lower, self.upper, others)
        fields = [*permeability.parts, *others]

        period = common_period(fields)
        self.period = np.array(period) if period else None
        """(d,), in m: ε, if K is a two-scale formula."""
        self.fixed_size = np.array(settings.window) if settings.window else self.period
        """(d,), in m: the size of every inner box, or None if each is that of its dual volume."""

        grid_edges = all_edges(fields) if self.period is None else None
        self.is_gridded = grid_edges is not None
        """Whether cell meshes follow the voxels of a grid."""
        has_no_formula = all(isinstance(part, Grid | Constant) for part in fields)
        self.is_piecewise_constant = self.is_gridded and has_no_formula
        """Whether K is constant in each voxel of that grid."""
        if grid_edges is None:
            self.rulers = _box_rulers(self.lower, self.upper)
        else:
            self.rulers = _grid_rulers(grid_edges, ticks_per_voxel or (TICKS_PER_VOXEL,) * self.dim)

    def place_windows(self, centres: Floats, sizes: Floats, factors: Ints) -> Ints:
        """The windows round n points, as (n, window width). They are cut at the bounding box, and at the grid's edge.

        centres   (n, d)   in m
        sizes     (n, d)   of the inner boxes, in m, unless the field has a fixed size
        factors   (n,)     by which the cell meshes are to be refined along each axis
        """
        if self.sampler.is_periodic:
            # The place makes no difference, so all points get the same window.
            centres = np.broadcast_to((self.lower + self.upper) / 2, centres.shape)
        if self.period is not None:
            sizes = np.zeros_like(sizes)
        elif self.fixed_size is not None:
            sizes = self.fixed_size
        sides = centres[..., None] + 0.5 * self._offsets_in_half_sizes() * sizes[..., None]
        sides = np.clip(sides, self.lower[:, None], self.upper[:, None])

        by_axis = [ruler.nearest_ticks(sides[:, axis]) for axis, ruler in enumerate(self.rulers)]
        ticks = np.stack(by_axis, axis=1)
        if self.period is None:
            self._widen_empty_boxes(ticks)
        windows = np.empty((len(ticks), window_width(self.dim)), np.int64)
        windows[:, REFINEMENT_FACTOR] = factors
        windows[:, TICKS] = ticks.reshape(len(ticks), SIDES * self.dim)
        return windows

    def ticks(self, windows: Ints) -> Ints:
        """(windows, d, SIDES): the ticks of the windows' sides."""
        return windows[:, TICKS].reshape(len(windows), self.dim, SIDES)

    def positions(self, ticks: Ints) -> Floats:
        """The positions of (windows, d, n) ticks, in m."""
        by_axis = [ruler.positions(ticks[:, axis]) for axis, ruler in enumerate(self.rulers)]
        return np.stack(by_axis, axis=1)

    def sides(self, windows: Ints) -> Floats:
        """(windows, d, SIDES): the sides in m. For a two-scale formula they count from the start of a period."""
        if self.period is None:
            return self.positions(self.ticks(windows))
        size = np.asarray(self.fixed_size)
        sides = 0.5 * (self.period[:, None] + size[:, None] * self._offsets_in_half_sizes())
        return np.broadcast_to(sides, (len(windows), self.dim, SIDES))

    def _offsets_in_half_sizes(self) -> Floats:
        """(SIDES,): where the sides lie from the centre, in units of half of the inner box."""
        oversampling = self.settings.oversampling
        return np.array([-oversampling, -1.0, 1.0, oversampling])

    def _widen_empty_boxes(self, ticks: Ints) -> None:
        """Where both sides of an inner box are rounded to one tick, move each out by a tick, in place."""
        last_ticks = [ruler.last_tick for ruler in self.rulers]
        widening = np.where(ticks[..., INNER_LOW] == ticks[..., INNER_HIGH], 1, 0)
        ticks[..., INNER_LOW] = np.maximum(ticks[..., INNER_LOW] - widening, 0)
        ticks[..., INNER_HIGH] = np.minimum(ticks[..., INNER_HIGH] + widening, last_ticks)
        ticks[..., OUTER_LOW] = ticks.min(axis=-1)
        ticks[..., OUTER_HIGH] = ticks.max(axis=-1)


def is_same_border(distances: Floats, extent: float) -> Flags:
    """Whether two borders, so far apart on a grid of this extent, differ only by rounding."""
    return distances <= _SAME_BORDER * extent


def _box_rulers(lower: Floats, upper: Floats) -> list[Ruler]:
    return [Ruler(np.array(ends), TICKS_PER_BOX) for ends in zip(lower, upper, strict=True)]


def _grid_rulers(grid_edges: tuple[Floats, ...], ticks_per_voxel: tuple[int, ...]) -> list[Ruler]:
    """The entries of K may lie on several grids. The slivers between their borders are left out."""
    rulers = []
    for edges, ticks in zip(grid_edges, ticks_per_voxel, strict=True):
        is_repeated = is_same_border(np.diff(edges, prepend=-np.inf), edges[-1] - edges[0])
        rulers.append(Ruler(edges[~is_repeated], ticks))
    return rulers
