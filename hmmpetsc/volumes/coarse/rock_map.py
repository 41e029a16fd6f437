"""Which permeability, porosity and rock type each base cell has, and their integrals over cells."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.leaves import Leaves, even_share
from hmmpetsc.mesh.simplex import bounds, sample_points, shape
from hmmpetsc.model.curves import Curves
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.selection import Selection
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

MAX_ROCK_TYPES = 63  # The types that meet at a vertex are the bits of one integer.
_CURVE_KEYS = ("relative_permeability", "capillary_pressure", "residual_saturations")
_MAX_DIVISIONS = {2: 32, 3: 8}
_BATCH = 200_000


def meets(selection: Selection, points: Floats) -> Flags:
    """Whether the selection's conditions hold at each point."""
    result = np.ones(len(points), dtype=bool)
    for condition in selection.conditions:
        result &= condition.at(points) != 0
    return result


class RockMap:
    """A base cell's descendants keep its rock, so that no change of mesh moves pore volume between rocks."""

    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        self._mesh, self._rocks = problem.mesh, problem.rocks
        self.permeabilities: list[Tensor] = self._given("permeability")
        self.porosities: list[Field] = self._given("porosity")
        with collective_errors(comm):
            selected = self._selected(np.arange(*even_share(comm, self._mesh.cell_count)))
        if empty := np.flatnonzero(reduced(comm, selected.sum(axis=1)) == 0).tolist():
            remedy = "selects no cell of the mesh. Correct its `where` or `group`, or use a finer mesh"
            raise InputError(*(f"rock.region.{number - 1}: {remedy}" for number in empty))
        self._codes = np.unique(np.concatenate(comm.allgather(np.unique(self._curve_codes(selected)))))
        curves = [self._curves(code) for code in self._codes]
        self.types = list(dict.fromkeys(curves))
        self._type_of_code = np.array([self.types.index(each) for each in curves])
        if len(self.types) > MAX_ROCK_TYPES:
            raise InputError(f"rock.region: {len(self.types)} rock types; the limit is {MAX_ROCK_TYPES}. Merge some")

    def of(self, cells: Ints) -> tuple[Ints, Ints, Ints]:
        """For each base cell, its place in `permeabilities`, `porosities` and `types`."""
        selected = self._selected(cells)
        types = self._type_of_code[np.searchsorted(self._codes, self._curve_codes(selected))]
        return self._winner(selected, "permeability"), self._winner(selected, "porosity"), types

    def pore_volumes(self, leaves: Leaves) -> Floats:
        """The pore volume at each corner of whole families. A family's sum is the same however it is refined."""
        cells, family = leaves.families()
        source = self.of(cells)[1]
        shares = self._integrate(leaves.corners, source[family])
        if len(cells) == len(leaves):
            return shares
        totals = self._integrate(self._mesh.corners(cells), source).sum(axis=1)
        missed = (np.bincount(family, shares.sum(axis=1)) == 0)[family]
        shares[missed] = np.abs(shape(leaves.corners[missed])[0])[:, None]
        return shares * (totals / np.bincount(family, shares.sum(axis=1)))[family, None]

    def _integrate(self, corners: Floats, source: Ints) -> Floats:
        means = np.empty(corners.shape[:2])
        for number, field in enumerate(self.porosities):
            means[source == number] = _hat_means(field, corners[source == number])
        return means * (np.abs(shape(corners)[0]) * self._mesh.thickness)[:, None]

    def _given(self, key: str) -> list[Any]:
        return [getattr(rock, key) for rock in self._rocks if getattr(rock, key) is not None]

    def _selected(self, cells: Ints) -> Flags:
        result = np.ones((len(self._rocks), len(cells)), dtype=bool)
        if len(self._rocks) > 1:
            centres = self._mesh.corners(cells).mean(axis=1)
            for row, rock in zip(result[1:], self._rocks[1:], strict=True):
                row[:] = self._mesh.in_cell_group(rock.selection.group, cells) & meets(rock.selection, centres)
        return result

    def _winner(self, selected: Flags, key: str) -> Ints:
        rows = selected[[getattr(rock, key) is not None for rock in self._rocks]]
        return len(rows) - 1 - rows[::-1].argmax(axis=0)

    def _curve_codes(self, selected: Flags) -> Ints:
        return np.ravel_multi_index([self._winner(selected, key) for key in _CURVE_KEYS], (len(self._rocks),) * 3)

    def _curves(self, code: int) -> Curves:
        places = np.unravel_index(code, (len(self._rocks),) * 3)
        return Curves(*(self._given(key)[place] for key, place in zip(_CURVE_KEYS, places, strict=True)))


def _samples(
    evaluate: Callable[[Floats], Floats], corners: Floats, edges: tuple[Floats, ...] | None
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Batches of cells, their barycentric sample points (about one to a voxel), and the values there."""
    dim = corners.shape[2]
    divisions = np.full(len(corners), 2)
    if edges is not None:
        low, high = bounds(corners)
        voxels = (high - low) / [np.diff(axis).mean() for axis in edges]
        divisions = np.clip(np.ceil(voxels.max(axis=1, initial=0) - 1e-3), 1, _MAX_DIVISIONS[dim]).astype(np.int64)
    for count in np.flatnonzero(np.bincount(divisions)):
        weights, cells = sample_points(dim, int(count)), np.flatnonzero(divisions == count)
        for batch in np.array_split(cells, 1 + len(cells) * len(weights) // _BATCH):
            values = evaluate((weights @ corners[batch]).reshape(-1, dim))
            yield batch, weights, values.reshape(len(batch), len(weights), *values.shape[1:])


def _hat_means(field: Field, corners: Floats) -> Floats:
    """The mean over each cell of the field times each hat function. A two-scale field is averaged over its period."""
    dim = corners.shape[2]
    if isinstance(field, Constant):
        return np.full(corners.shape[:2], field.value / (dim + 1))

    def averaged(points: Floats) -> Floats:
        count = 16 if dim == 2 else 8
        phases = (np.array(list(product(range(count), repeat=dim))) + 0.5) / count
        return sum(field.at(points, fast=np.broadcast_to(phase, points.shape)) for phase in phases) / len(phases)  # type: ignore[return-value]

    result = np.empty(corners.shape[:2])
    edges = field.edges if isinstance(field, Grid) else None
    for cells, weights, values in _samples(averaged if field.period else field.at, corners, edges):
        result[cells] = np.einsum("nq,qa->na", values, weights) / len(weights)
    return result


def cell_means(tensor: Tensor, corners: Floats) -> Floats:
    """The mean of a tensor field over each cell."""
    result = np.empty((len(corners), tensor.dim, tensor.dim))
    for cells, _, values in _samples(tensor.at, corners, tensor.edges):
        result[cells] = values.mean(axis=1)
    return result
