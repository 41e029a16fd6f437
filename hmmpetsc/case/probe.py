"""Checks the values of fields: a grid's in full, and a formula's at sample points of the part that it applies to."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmpetsc.case.field_kinds import Given
from hmmpetsc.case.geometry import selected_cells, selected_faces
from hmmpetsc.case.place import Place
from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.selection import Selection

_CELLS = 4096
_BATCH = 2**16
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Probe:
    mesh: BaseMesh
    selection: Selection = Selection()
    on_boundary: bool = False
    inset: float = 0.0
    """How far the corners move toward the centre. Rock is never taken on a cell's very edge."""
    times: tuple[float, ...] = ()
    """Empty where a formula may not use t."""

    @cached_property
    def points(self) -> Floats:
        count = self.mesh.cell_count
        cells = np.arange(count) if count <= _CELLS else np.append(_scattered(_CELLS, 1)[:, 0] * count, [0, count - 1])
        select = selected_faces if self.on_boundary else selected_cells
        corners = select(self.mesh, self.selection, cells.astype(np.int64))
        centres = corners.mean(axis=1, keepdims=True)
        return np.concatenate([centres, corners + self.inset * (centres - corners)], axis=1).reshape(-1, self.mesh.dim)

    def check(self, field: Field, given: Given, has_unit: bool) -> None:
        """Refuse values out of range, and question a typical one that is implausible."""
        quantity, typical = given.quantity, 0.0
        for values, points in self._values(field):
            slack = _ROUNDING * np.abs(values).max() if np.isfinite(values).all() else 0.0
            for index in (int(values.argmin()), int(values.argmax())):
                value = float(values[index])
                if not quantity.low - slack <= value <= quantity.high + slack or abs(value) > 1e30:
                    quantity.require(value, _at(points[index] if points is not None else _voxel(field, index)))
            some = np.abs(values[:: max(len(values) // _CELLS, 1)])
            some = np.sort(some[some > 0])
            typical = float(some[len(some) // 2]) if len(some) else typical
        quantity.question(typical, given.place, has_unit)

    def check_tensor(self, tensor: Tensor, place: Place) -> None:
        singular = False
        for points in self._tensor_points(tensor):
            values = tensor.at(points, fast=_scattered(*points.shape))
            size = np.abs(values).max(axis=(1, 2))
            skew = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-9 * size
            least = np.linalg.eigvalsh(values)[:, 0]
            for faulty, fault in ((skew, "symmetric"), (least < -_ROUNDING * size, "positive definite")):
                if faulty.any():
                    where = "" if tensor.is_constant else _at(points[faulty.argmax()])
                    remedy = "Make k_ij equal to k_ji" if fault == "symmetric" else "Each k_ij² must be below k_ii k_jj"
                    raise place.error(f"the tensor is not {fault}{where}. {remedy}, and the diagonal positive")
            singular |= bool(((least <= 1e-15 * size) & (size > 0)).any())
        if singular:
            place.warn("the tensor is singular, not positive definite: nothing can flow in one direction")

    def _values(self, field: Field) -> Iterator[tuple[Floats, Floats | None]]:
        if isinstance(field, Grid):
            yield field.values.reshape(-1), None
        elif isinstance(field, Constant):
            yield np.array([field.value]), np.empty((1, 0))
        elif len(self.points):
            for time in self.times or (0.0,):
                yield field.at(self.points, time, _scattered(*self.points.shape)), self.points

    def _tensor_points(self, tensor: Tensor) -> Iterator[Floats]:
        if tensor.is_constant:
            yield self.mesh.lower[None]
        elif not all(isinstance(part, Grid | Constant) for part in tensor.parts):
            yield self.points
        elif edges := tensor.edges:
            centres = [(axis[1:] + axis[:-1]) / 2 for axis in edges]
            shape = tuple(map(len, centres))
            for start in range(0, count := int(np.prod(shape)), _BATCH):
                index = np.unravel_index(np.arange(start, min(start + _BATCH, count)), shape)
                yield np.stack([axis[i] for axis, i in zip(centres, index, strict=True)], axis=1)


def _scattered(count: int, dim: int) -> Floats:
    """Points that fill [0, 1)^dim evenly, and fall in step with no lattice."""
    return np.outer(np.arange(1.0, count + 1), np.sqrt([2.0, 3.0, 5.0][:dim])) % 1.0


def _voxel(field: Field, flat: int) -> Floats:
    assert isinstance(field, Grid)
    index = np.unravel_index(flat, field.values.shape)
    return np.array([edges[i : i + 2].mean() for edges, i in zip(field.edges, index, strict=True)])


def _at(point: Floats) -> str:
    return f" at ({', '.join(f'{x:.9g}' for x in point)}) m" if len(point) else ""
