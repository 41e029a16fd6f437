"""The effective curves of some cells, and the flat records in which they are sent and stored.

A tensor is held as its m = d (d + 1) / 2 entries on and above the diagonal, row by row. Checkpoints hold records, so
the order of their entries must not change.
"""

from dataclasses import dataclass, fields

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.effective_curves import EffectiveCurves

PHASES = 2
"""The wetting one comes first."""


@dataclass(frozen=True, eq=False)
class CurveTables:
    """Each cell's K is divided by its greatest entry, and its Pc by the mean of Leverett's factor.

    The levels run from the driest to the wettest. A table with fewer than there is room for repeats its last.
    """

    count: Ints
    """(cells,): its levels."""
    single_phase: Floats
    """(cells, m): K⁰."""
    progress: Floats
    """(cells, levels): it rises strictly from 0 to 1, with the saturation and as Pc falls. All is linear over it."""
    saturation: Floats
    """(cells, levels)."""
    pressure: Floats
    """(cells, levels), in Pa."""
    tensors: Floats
    """(cells, levels, PHASES, m): K⁰_α."""

    def __len__(self) -> int:
        return len(self.count)

    @property
    def dim(self) -> int:
        return 2 if self.single_phase.shape[1] == 3 else 3

    def mean_relative_permeabilities(self) -> Floats:
        """(cells, levels, PHASES): the trace of K⁰_α over that of K⁰."""
        is_diagonal = np.equal(*np.triu_indices(self.dim))
        traces = self.tensors[..., is_diagonal].sum(axis=-1)
        return traces / self.single_phase[:, is_diagonal].sum(axis=-1)[:, None, None]

    def in_units(
        self, numbers: Ints, centres: Floats, permeability: Floats, pressure_factor: Floats
    ) -> EffectiveCurves:
        """The curves of some windows. All but their (..., d) centres have one shape: each one's table and scales."""
        tensors = to_matrices(self.tensors[numbers], self.dim) * permeability[..., None, None, None, None]
        return EffectiveCurves(
            centres=centres,
            levels=self.count[numbers],
            permeability=to_matrices(self.single_phase[numbers], self.dim) * permeability[..., None, None],
            saturation=self.saturation[numbers],
            capillary_pressure=self.pressure[numbers] * pressure_factor[..., None],
            wetting=tensors[..., 0, :, :],
            nonwetting=tensors[..., 1, :, :],
        )

    def to_records(self) -> Floats:
        arrays = [getattr(self, field.name) for field in fields(self)]
        return np.hstack([array.reshape(len(self), np.prod(array.shape[1:], dtype=int)) for array in arrays])

    @classmethod
    def from_records(cls, records: Floats, dim: int) -> "CurveTables":
        entries = entry_count(dim)
        levels = (records.shape[1] - 1 - entries) // (3 + PHASES * entries)
        ends = np.cumsum([1, entries, levels, levels, levels])
        count, single_phase, progress, saturation, pressure, tensors = np.split(records, ends, axis=1)
        tensors = tensors.reshape(len(records), levels, PHASES, entries)
        return cls(count[:, 0].astype(np.int64), single_phase, progress, saturation, pressure, tensors)


def entry_count(dim: int) -> int:
    return dim * (dim + 1) // 2


def record_width(dim: int, levels: int) -> int:
    return 1 + entry_count(dim) + levels * (3 + PHASES * entry_count(dim))


def to_entries(tensors: Floats) -> Floats:
    """From (..., d, d) to (..., m)."""
    return tensors[..., *np.triu_indices(tensors.shape[-1])]


def to_matrices(entries: Floats, dim: int) -> Floats:
    """From (..., m) to (..., d, d)."""
    rows, columns = np.triu_indices(dim)
    matrices = np.empty((*entries.shape[:-1], dim, dim))
    matrices[..., rows, columns] = entries
    matrices[..., columns, rows] = entries
    return matrices


def to_weights(matrices: Floats) -> Floats:
    """From (..., d, d) matrices W to the (..., m) weights whose product with a tensor's entries is Σ W_ij K_ij."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] + (rows != columns) * matrices[..., columns, rows]
