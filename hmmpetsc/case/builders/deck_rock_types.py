"""The rock types of a deck: where a case takes its curves from a deck and names no table, SATNUM picks one by cell.

Each type becomes an entry of the case's rocks, which selects the voxels of its number. As for a region, a cell of the
mesh has the type at its centre, unless the windows see the types: see `model.facies`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from hmmpetsc.case.base_cells import cell_batches, sample_cells
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.curves import USE_ONE_TABLE, Curve, GivenCurves
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.nearest import nearest_sources
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.simplex import measures_and_gradients, sample_points
from hmmpetsc.model.cell_grid import cell_grid
from hmmpetsc.model.facies import is_finer_than_mesh
from hmmpetsc.model.fields import Grid
from hmmpetsc.model.regions import Regions, has_leverett
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection
from hmmpetsc.readers.grids.read import GridRequest, read_grid

_MOST_MISPLACED = 0.05
"""If a larger share of the rock's volume gets the curves of another type, the mesh is too coarse for SATNUM."""
_DIVISIONS = {2: 8, 3: 4}
"""Parts along each edge of a base cell, at whose centres that share is sampled. Both give 64 points."""
_INACTIVE = 0
"""The type of a voxel that is no part of the model."""


class DeckCurves(NamedTuple):
    """Curves that differ by SATNUM, and where a case gives them."""

    entry: int
    """The place of the rock or region among the case's rocks."""
    name: str
    """The property: `relative_permeability` or `capillary_pressure`."""
    given: GivenCurves


class _Satnum(NamedTuple):
    own: Grid
    """Each voxel's number, or `_INACTIVE`."""
    filled: Grid
    """The same, with the nearest active voxel's number in the others. A base cell's centre may well lie in one."""


def with_deck_rock_types(
    rocks: list[Rock], decks: Sequence[DeckCurves], requests: Sequence[GridRequest], context: BuildContext
) -> list[Rock]:
    """Collective. The case's own rocks, and then an entry for each of the decks' rock types that has an effect.

    requests   those of the rock's grid files. SATNUM is laid over the mesh as the rock from the same deck is
    """
    rocks = list(rocks)
    own_count = len(rocks)
    pressure_varies = has_leverett(rocks) or any(deck.name == "capillary_pressure" for deck in decks)
    between_centres: list[Rock] = []
    for deck in decks:
        with deck.given.table.location.collect_errors():
            satnum = _read_satnum(deck.given, requests, rocks[0], context)
            in_use = _numbers_in_use(satnum, deck, rocks[:own_count], context)
            rocks = _with_types(rocks, deck, satnum, in_use)
            if context.is_fine:
                continue
            if context.has_windows and pressure_varies and is_finer_than_mesh(satnum.own, context.mesh):
                between_centres += _types_between_centres(deck, satnum, in_use, context.mesh)
            else:
                _warn_of_coarse_mesh(satnum, deck, rocks[:own_count], in_use, context.mesh)
    return rocks + between_centres


def _read_satnum(given: GivenCurves, requests: Sequence[GridRequest], base: Rock, context: BuildContext) -> _Satnum:
    path = Path(given.table["file"])
    layout = next((request for request in requests if request.path == path), GridRequest(path))
    request = GridRequest(path, "SATNUM", layers=layout.layers, origin=layout.origin, size=layout.size)
    mesh = context.mesh
    try:
        loaded = read_grid(request, mesh.lower, mesh.upper, context.comm, context.file_cache)
    except InputError as error:
        raise InputError(
            f"SATNUM cannot be laid over the mesh: {error} It lies as the permeability or porosity from the same file "
            f"does, or else fills the mesh. {USE_ONE_TABLE}"
        ) from None
    given.table.location.note(*loaded.notices)

    grid = loaded.grid
    axes = [middles(borders) for borders in grid.edges]
    is_active = grid.active_on_lattice(axes)
    if isinstance(base.porosity, Grid):
        is_active &= (base.porosity.on_lattice(axes) > 0) | (grid.values > 0)
    if count := np.count_nonzero(is_active & (grid.values < 1)):
        raise InputError(f"{path}: SATNUM is below 1 in {count:,} active cells. Give each the number of a table")
    numbers = np.where(is_active, grid.values, _INACTIVE)
    filled = numbers if is_active.all() else numbers.ravel()[nearest_sources(is_active)]
    return _Satnum(Grid(numbers, grid.edges), Grid(filled, grid.edges))


def _numbers_in_use(satnum: _Satnum, deck: DeckCurves, rocks: Sequence[Rock], context: BuildContext) -> list[int]:
    """Those of the cells which take their curve from the deck, and not from a later region."""
    regions = Regions(context.mesh, rocks)
    numbers: set[int] = set()
    for centres, membership in _cells_of_run(satnum, regions, context):
        is_from_deck = _is_from_deck(deck, rocks, membership)
        numbers.update(map(int, np.unique(satnum.own.at(centres[is_from_deck]))))
    return sorted(numbers - {_INACTIVE})


def _cells_of_run(satnum: _Satnum, regions: Regions, context: BuildContext) -> Iterator[tuple[Floats, Flags]]:
    """The centres of the cells that each have one rock type, and their membership, some at a time."""
    mesh = context.mesh
    for cells in cell_batches(mesh):
        yield mesh.corners(cells).mean(axis=1), regions.membership(cells)
    if context.is_fine and isinstance(mesh, Box):
        grid = cell_grid(mesh, [Rock(porosity=satnum.own)], refine=(1,) * mesh.dim)
        first_axis, *other_axes = (middles(borders) for borders in grid.edges)
        for one_slice in first_axis[:, None]:
            centres = lattice_points([one_slice, *other_axes])
            yield centres, regions.membership_at(centres)


def _is_from_deck(deck: DeckCurves, rocks: Sequence[Rock], membership: Flags) -> Flags:
    overriding = [number for number in range(deck.entry + 1, len(rocks)) if getattr(rocks[number], deck.name)]
    return membership[deck.entry] & ~membership[overriding].any(axis=0)


def _with_types(rocks: list[Rock], deck: DeckCurves, satnum: _Satnum, in_use: list[int]) -> list[Rock]:
    """The deck's entry gets the curve of the first number in use, and each other curve an entry of its own."""
    curves = deck.given.by_satnum
    numbers_of_curve: dict[Curve, list[int]] = {}
    for number in in_use:
        numbers_of_curve.setdefault(curves[number], []).append(number)
    if not numbers_of_curve:
        return rocks
    (first_curve, _), *others = numbers_of_curve.items()
    rocks = list(rocks)
    rocks[deck.entry] = _with_curve(rocks[deck.entry], deck.name, first_curve)
    for curve, numbers in others:
        rocks.append(_entry_of_type(deck, satnum, curve, numbers))
    table = deck.given.table
    table.location.note(f"{table['file']}: SATNUM picks the curves of each cell, from table {_listed(in_use)}.")
    return rocks


def _types_between_centres(deck: DeckCurves, satnum: _Satnum, in_use: list[int], mesh: BaseMesh) -> list[Rock]:
    """The entries of the numbers that no base cell has at its centre. The windows find them."""
    numbers = sorted(set(_numbers_within(satnum.own, mesh).tolist()) - {_INACTIVE, *in_use})
    entries = [_entry_of_type(deck, satnum, deck.given.by_satnum[number], [number]) for number in numbers]
    return [replace(entry, is_between_centres=True) for entry in entries]


def _entry_of_type(deck: DeckCurves, satnum: _Satnum, curve: Curve, numbers: list[int]) -> Rock:
    # Flags stand in for ones and zeros, since a deck may have dozens of types and millions of cells.
    has_type = Grid(cast(Floats, np.isin(satnum.filled.values, numbers)), satnum.filled.edges)
    return _with_curve(Rock(Selection(conditions=(has_type,)), within=deck.entry), deck.name, curve)


def _with_curve(rock: Rock, name: str, curve: Curve) -> Rock:
    changes: Mapping[str, Any] = {name: curve}
    return replace(rock, **changes)


def _warn_of_coarse_mesh(
    satnum: _Satnum, deck: DeckCurves, rocks: Sequence[Rock], in_use: list[int], mesh: BaseMesh
) -> None:
    """Warn if a base cell's one type is not that of much of its rock, or if no cell has some type at all."""
    cells = sample_cells(mesh)
    cells = cells[_is_from_deck(deck, rocks, Regions(mesh, rocks).membership(cells))]
    corners = mesh.corners(cells)
    points = sample_points(mesh.dim, _DIVISIONS[mesh.dim]) @ corners
    true_numbers = satnum.own.at(points.reshape(-1, mesh.dim)).reshape(points.shape[:2]).astype(np.int64)
    cell_numbers = satnum.filled.at(corners.mean(axis=1)).astype(np.int64)

    measures, _ = measures_and_gradients(corners)
    volumes = np.abs(measures)[:, None] * (true_numbers != _INACTIVE)
    first_alike = _first_with_same_curve(deck.given.by_satnum)
    is_misplaced = first_alike[true_numbers] != first_alike[cell_numbers, None]
    misplaced = volumes[is_misplaced].sum() / volumes.sum() if volumes.any() else 0.0

    # A thin layer may lie between all the sample points, so where no region interferes the voxels are counted.
    present = _numbers_within(satnum.own, mesh) if len(cells) == len(sample_cells(mesh)) else np.unique(true_numbers)
    kept = first_alike[[_INACTIVE, *in_use]]
    lost = [int(number) for number in present if first_alike[number] not in kept]
    if lost or misplaced > _MOST_MISPLACED:
        loss = f", and no cell has table {_listed(lost)}" if lost else ""
        deck.given.table.location.warn(
            f"each cell of the mesh takes the table that SATNUM names at its centre. So {100 * misplaced:.2g} % of "
            f'the rock gets the curves of another table{loss}. Raise mesh.cells, or use solver.scale = "fine"'
        )


def _first_with_same_curve(curves: Mapping[int, Curve]) -> Ints:
    """For each number up to the greatest, the lowest one that has the same curve."""
    first_alike = np.arange(max(curves) + 1)
    first_of_curve: dict[Curve, int] = {}
    for number, curve in curves.items():
        first_alike[number] = first_of_curve.setdefault(curve, number)
    return first_alike


def _numbers_within(numbers: Grid, mesh: BaseMesh) -> Ints:
    """The distinct numbers of the voxels whose centres lie within the mesh's bounding box."""
    axes = []
    for borders, low, high in zip(numbers.edges, mesh.lower, mesh.upper, strict=True):
        centres = middles(borders)
        axes.append(centres[(centres > low) & (centres < high)])
    return np.unique(numbers.on_lattice(axes)).astype(np.int64)


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers))
