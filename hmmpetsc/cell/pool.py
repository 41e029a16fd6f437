"""The pool: K⁰ and the estimator's cell factors at any points, from a cache or from solves on all ranks."""

import zlib
from collections.abc import Sequence
from itertools import product

import numpy as np

from hmmpetsc.cell.cache import Cache
from hmmpetsc.cell.indicators import drift
from hmmpetsc.cell.keys import groups
from hmmpetsc.cell.values import CellValues, named, record_width, unpack
from hmmpetsc.cell.windows import Windows
from hmmpetsc.cell.work import Workers
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI

__all__ = ["CellPool", "CellValues"]


class CellPool:
    """A window's values depend neither on the number of ranks nor on what else is asked for."""

    def __init__(
        self,
        comm: MPI.Comm,
        settings: MultiscaleSettings,
        permeabilities: Sequence[Tensor],
        lower: Floats,
        upper: Floats,
        indicators: bool,
    ) -> None:
        """`lower` and `upper` are the corners of the mesh's bounding box."""
        self._comm, self._settings, self._indicators = comm, settings, indicators
        self._lower, self._upper, self._dim = np.asarray(lower, float), np.asarray(upper, float), len(lower)
        self._sources = [Windows(tensor, settings, self._lower, self._upper) for tensor in permeabilities]
        self._workers = Workers(comm, self._sources, settings, self._dim, indicators)
        self._cache = Cache(comm, settings.cache, 3 + 4 * self._dim, record_width(self._dim))
        self._signature = _signature(settings, indicators)

    @property
    def solves(self) -> int:
        """The cell problems solved so far, over all ranks."""
        return self._workers.solves

    @solves.setter
    def solves(self, count: int) -> None:
        self._workers.solves = int(count)

    def evaluate(self, source: Ints, centres: Floats, sizes: Floats, refinement: Ints) -> CellValues:
        """Collective. Row i is for `permeabilities[source[i]]` at a vertex whose dual volume has the extent `sizes[i]`,
        on a cell mesh refined `2 ** refinement[i]` times."""
        source, refinement = np.asarray(source, np.int64), np.asarray(refinement, np.int64)
        centres, sizes = (np.asarray(array, float).reshape(len(source), self._dim) for array in (centres, sizes))
        factor = 1 << np.clip(refinement, 0, 20)
        if self._settings.sampling:
            rows = self._interpolated(self._settings.sampling, source, centres, factor)
        else:
            rows = self._records(source, centres, sizes, factor)
        if self._indicators:
            with collective_errors(self._comm):
                self._add_drift(rows, source, centres, sizes)
        return unpack(rows, self._dim)

    def export(self) -> tuple[Ints, Floats]:
        """This rank's rows of the cache. In rank order they make the same arrays on any number of ranks."""
        return self._cache.export()

    def restore(self, keys: Ints, values: Floats) -> None:
        """Collective. Each rank passes any slice of the exported rows."""
        self._cache.restore(keys, values)

    def close(self) -> None:
        self._workers.close()

    def _records(self, source: Ints, centres: Floats, sizes: Floats, factor: Ints) -> Floats:
        keys = np.empty((len(source), 3 + 4 * self._dim), np.int64)
        keys[:, 0], keys[:, 1] = self._signature, source
        for rows in groups(source[:, None]):
            keys[rows, 2:] = self._sources[source[rows[0]]].place(centres[rows], sizes[rows], factor[rows])
        return self._cache.get(keys, lambda missing: self._workers.run(missing[:, 1:]))

    def _interpolated(self, lattice: tuple[int, ...], source: Ints, centres: Floats, factor: Ints) -> Floats:
        """Multilinear between the lattice's points. No weight is negative, so the tensors stay positive definite."""
        last = np.array(lattice) - 1
        spacing = (self._upper - self._lower) / np.maximum(last, 1)
        position = np.clip((centres - self._lower) / spacing, 0, last)
        position = np.where(np.abs(position - np.round(position)) < 1e-9, np.round(position), position)
        corners = np.floor(position) + np.array(list(product((0, 1), repeat=self._dim)))[:, None]
        weights = (1 - np.abs(corners - position)).prod(axis=-1)
        corner, row = np.nonzero(weights)
        points = self._lower + (corners[corner, row] + 0.5 * (last == 0)) * spacing
        records = self._records(source[row], points, np.broadcast_to(spacing, points.shape), factor[row])
        result, least, greatest = np.zeros((len(source), records.shape[1])), np.full(len(source), np.inf), 0.0 * source
        np.add.at(result, row, records * weights[corner, row, None])
        found, mixed = named(records, self._dim), named(result, self._dim)
        np.minimum.at(least, row, np.where(found["k_min"] > 0, found["k_min"], np.inf))
        np.maximum.at(greatest, row, found["k_max"])
        mixed["k_min"], mixed["k_max"] = np.minimum(least, greatest), greatest
        return result

    def _add_drift(self, records: Floats, source: Ints, centres: Floats, sizes: Floats) -> None:
        record = named(records, self._dim)
        for rows in groups(source[:, None]):
            windows = self._sources[source[rows[0]]]
            if windows.size is not None and not windows.rock.is_periodic:
                record["sampling_error"][rows] += record["flux"][rows] * drift(windows, centres[rows], sizes[rows])


def _signature(settings: MultiscaleSettings, indicators: bool) -> int:
    """Part of every key, so that rows restored from a run with other settings are not taken for this one's.

    Checkpoints hold these keys, so the text is part of format version 1.
    """
    text = (
        f"(Multiscale(enabled={settings.enabled!r}, window={settings.window!r}, "
        f"oversampling={settings.oversampling!r}, resolution={settings.resolution!r}, "
        f"boundary={settings.boundary!r}, sampling={settings.sampling!r}, two_sided={settings.two_sided!r}, "
        f"cache=0), {bool(indicators)!r})"
    )
    return zlib.crc32(text.encode())
