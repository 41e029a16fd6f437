"""Wells as sources. A perforation takes q = WI λ (p_well + ρ g · (x − x_top) − p), and never flows against its well.

Every rank knows every perforation. The pressure of a well on rate follows from its perforations' states, so it is
no unknown of its own: it couples those vertices in the Jacobian instead.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.fluxes import MOBILITY_N, MOBILITY_W, PC, PI, fractional_flow
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.well_index import Perforations

# A closed perforation keeps this share of its index, or rock whose wells are all closed would have no pressure level.
LEAK = 1e-9
_PRODUCER, _WETTING, _NONWETTING = range(3)
# Columns of the perforations' states. Each value is followed by its derivative by u.
_PRESSURE, _MOBILITY, _FRACTION = 0, 2, 4


class _Arrays(NamedTuple):
    start: Ints
    role: Ints
    target: Floats
    """Each well's rate into the rock and its pressure; NaN for none. A well with neither is shut."""
    local: Ints
    """Each perforation's vertex, or −1 where another rank owns it."""
    indices: Floats
    head: Floats
    first_place: Ints
    """Where an owned perforation's couplings start among the pattern's extra entries."""


@inline
def _collect(wells: _Arrays, centred: bool, state: Floats, by_vertex: Floats, seen: Floats) -> None:
    for w in range(len(wells.role)):
        for k in range(wells.start[w], wells.start[w + 1]):
            i = wells.local[k]
            for c in range(6):
                seen[k, c] = 0.0
            if i >= 0:
                for c in range(2):
                    seen[k, _PRESSURE + c] = (wells.role[w] == _NONWETTING) * by_vertex[i, PC + c]
                    seen[k, _PRESSURE + c] -= centred * by_vertex[i, PI + c]
                    seen[k, _MOBILITY + c] = by_vertex[i, MOBILITY_W + c] + by_vertex[i, MOBILITY_N + c]
                seen[k, _PRESSURE] += state[i, 0]
                seen[k, _FRACTION], seen[k, _FRACTION + 1] = fractional_flow(by_vertex, i)


@inline
def _pressure(wells: _Arrays, w: int, seen: Floats, leak: float, opened: Floats) -> tuple[float, bool]:
    """A well's pressure, and whether its rate set it. `opened` gets each perforation's index as it is used."""
    first, last, sign = wells.start[w], wells.start[w + 1], -1.0 if wells.role[w] == _PRODUCER else 1.0
    rate, limit = wells.target[w, 0], wells.target[w, 1]
    shut = np.isnan(rate) and np.isnan(limit)
    pressure, on_rate = limit, shut or not np.isnan(rate)
    for k in range(first, last):
        opened[k] = wells.indices[k]
    for _ in range(last - first + 1):
        if on_rate:
            total, weighted = 0.0, 0.0 if shut else rate
            for k in range(first, last):
                total += opened[k] * seen[k, _MOBILITY]
                weighted += opened[k] * seen[k, _MOBILITY] * (seen[k, _PRESSURE] - wells.head[k])
            pressure = weighted / total
            if sign * (pressure - limit) > 0 and leak < 1:
                pressure, on_rate = limit, False
        changed = False
        for k in range(first, last):
            against = sign * (pressure + wells.head[k] - seen[k, _PRESSURE]) < 0
            index = 0.0 if shut else wells.indices[k] * (leak if against else 1.0)
            changed |= index != opened[k]
            opened[k] = index
        if shut or not changed:
            break
        on_rate = not np.isnan(rate)
    return pressure, on_rate and not shut


@inline
def _flow(
    wells: _Arrays,
    seen: Floats,
    leak: float,
    opened: Floats,
    pressures: Floats,
    rates: Floats,
    balance: Floats,
    blocks: Floats,
    diagonal: Ints,
    places: Ints,
) -> None:
    for w in range(len(wells.role)):
        first, last = wells.start[w], wells.start[w + 1]
        pressures[w], on_rate = _pressure(wells, w, seen, leak, opened)
        total = 0.0
        for k in range(first, last):
            total += opened[k] * seen[k, _MOBILITY]
        for k in range(first, last):
            rate, _ = _perforation(wells, seen, opened, pressures[w], k)
            share, slope = 1.0 if wells.role[w] == _WETTING else 0.0, 0.0
            if wells.role[w] == _PRODUCER or rate < 0:
                share, slope = seen[k, _FRACTION], seen[k, _FRACTION + 1]
            rates[k, 0], rates[k, 1] = rate, share * rate
            i = wells.local[k]
            if i < 0:
                continue
            balance[i, 0] -= rate
            balance[i, 1] -= share * rate
            if len(blocks):
                blocks[diagonal[i], 3] -= slope * rate
                for m in range(first if on_rate else k, last if on_rate else k + 1):
                    weight = (m == k) - (opened[k] * seen[k, _MOBILITY] / total if on_rate else 0.0)
                    by_p = weight * opened[m] * seen[m, _MOBILITY]
                    by_u = -weight * _perforation(wells, seen, opened, pressures[w], m)[1]
                    place = diagonal[i] if m == k else places[wells.first_place[k] + m - first]
                    blocks[place, 0] += by_p
                    blocks[place, 1] += share * by_p
                    blocks[place, 2] += by_u
                    blocks[place, 3] += share * by_u


@inline
def _perforation(wells: _Arrays, seen: Floats, opened: Floats, pressure: float, k: int) -> tuple[float, float]:
    """The rate into the rock, and its derivative by u at a fixed well pressure."""
    drop = pressure + wells.head[k] - seen[k, _PRESSURE]
    slope = seen[k, _MOBILITY + 1] * drop - seen[k, _MOBILITY] * seen[k, _PRESSURE + 1]
    return opened[k] * seen[k, _MOBILITY] * drop, opened[k] * slope


class Wells:
    """After `add_to`, `pressures` holds each well's, and `rates` each perforation's total and wetting rate."""

    def __init__(self, problem: Problem, mesh: DualMesh, perforations: Perforations, reference: float) -> None:
        self._problem, self._comm, self._reference = problem, mesh.comm, reference
        self.well, self.vertices, self.indices = perforations.well, perforations.vertex, perforations.indices
        start = np.searchsorted(self.well, np.arange(len(problem.wells) + 1))
        local = self.vertices - mesh.numbering.ranges[mesh.comm.rank]
        self.local = np.where((local >= 0) & (local < mesh.owned), local, -1)
        self.owned = self.local >= 0

        on_rate = np.array([well.rate is not None for well in problem.wells], dtype=bool)
        counts = (np.diff(start) * on_rate)[self.well] * self.owned
        first_place = counts.cumsum() - counts
        each = np.repeat(np.arange(len(counts)), counts)
        self.couplings = (
            self.local[each],
            self.vertices[start[self.well[each]] + np.arange(len(each)) - first_place[each]],
        )

        tops = np.array([max(well.path, key=lambda point: point[-1]) for well in problem.wells]).reshape(-1, mesh.dim)
        self._fall = (perforations.points - tops[self.well]) @ np.array(problem.fluids.gravity, dtype=np.float64)
        roles = np.array([(None, "wetting", "nonwetting").index(well.inject) for well in problem.wells], np.int64)
        self.target = np.zeros((len(roles), 2))
        self._arrays = _Arrays(start, roles, self.target, self.local, self.indices, 0 * self._fall, first_place)
        self._seen, self._opened = np.zeros((len(local), 6)), np.zeros(len(local))
        self.pressures, self.rates = np.zeros(len(roles)), np.zeros((len(local), 2))
        self.leak = LEAK

    def begin_step(self, time: float, state: Floats, by_vertex: Floats) -> None:
        """Take the controls from the schedules, and the weight of each well's fluid column from the present state."""
        for target, well in zip(self.target, self._problem.wells, strict=True):
            rate = well.rate.at(time) * (1 if well.inject else -1) if well.rate else np.nan
            pressure = well.pressure.at(time) if well.pressure else np.nan
            target[:] = (np.nan, np.nan) if rate == 0 or pressure is None else (rate, pressure - self._reference)
        if self._fall.any():
            self._look(state, by_vertex)
            weights = self.indices * self._seen[:, _MOBILITY]
            produced = np.bincount(self.well, weights * self._seen[:, _FRACTION]) / np.bincount(self.well, weights)
            wetting = np.where(self._arrays.role == _PRODUCER, produced, self._arrays.role == _WETTING)
            fluids = self._problem.fluids
            density = wetting * fluids.wetting.density + (1 - wetting) * fluids.nonwetting.density
            self._arrays.head[:] = density[self.well] * self._fall

    def add_to(
        self, state: Floats, by_vertex: Floats, balance: Floats, blocks: Floats, diagonal: Ints, places: Ints
    ) -> None:
        if len(self.well):
            self._look(state, by_vertex)
            results = self._opened, self.pressures, self.rates
            _flow(self._arrays, self._seen, self.leak, *results, balance, blocks, diagonal, places)

    def at_perforations(self, values: Ints) -> Ints:
        """An array over the owned vertices, at every perforation."""
        found = np.zeros(len(self.well), np.int64)
        found[self.owned] = values[self.local[self.owned]]
        return reduced(self._comm, found)

    def _look(self, state: Floats, by_vertex: Floats) -> None:
        _collect(self._arrays, self._problem.solver.scheme != "upwind", state, by_vertex, self._seen)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self._seen)
