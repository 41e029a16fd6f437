"""Solving a set of windows on all ranks: equal cells once, spread by cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from hmmpetsc.cell import indicators
from hmmpetsc.cell.cells import Cells
from hmmpetsc.cell.keys import groups, hashed, owners, runs
from hmmpetsc.cell.solver import CellSolver
from hmmpetsc.cell.values import named, record_width
from hmmpetsc.cell.windows import Meshes, Windows
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tensors import stacks as tensors
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import Route, reduced
from hmmpetsc.parallel.runtime import MPI

TWO_SIDED_BY_DEFAULT = {"gridded": True, "formula": False}
MOST_SHARING = 4096
"""Windows that share one solve. Each still has work of its own, which should not all fall to one rank."""


class Workers:
    """A job is a row of integers: the index of a source, then one of its windows."""

    def __init__(
        self, comm: MPI.Comm, sources: Sequence[Windows], settings: MultiscaleSettings, dim: int, estimate: bool
    ):
        self._comm, self._sources, self._settings, self._dim, self._estimate = comm, sources, settings, dim, estimate
        self._solver = CellSolver(settings.boundary)
        self.solves = 0
        """Over all ranks."""

    def run(self, jobs: Ints) -> Floats:
        """Collective: one record for each job."""
        with collective_errors(self._comm):
            content, cost = self._survey(jobs)
        meeting = Route(self._comm, np.where(cost > 0, owners(content[:, 0], self._comm.size), self._comm.rank))
        jobs, content, cost = meeting.send(jobs), meeting.send(content), meeting.send(cost)
        team, destination = self._deal(content, cost)
        working = Route(self._comm, destination)
        jobs, team = working.send(jobs), working.send(team)
        with collective_errors(self._comm):
            records, solves = self._work(jobs, team)
        self.solves += int(reduced(self._comm, solves))
        return meeting.reply(working.reply(records))

    def close(self) -> None:
        self._solver.close()

    def _chunks(self, jobs: Ints, ties: Ints | None = None) -> Iterator[tuple[Windows, Ints, Meshes]]:
        for rows in groups(jobs[:, :1]):
            windows = self._sources[jobs[rows[0], 0]]
            for part, meshes in windows.chunks(jobs[rows, 1:], None if ties is None else ties[rows]):
                yield windows, rows[part], meshes

    def _survey(self, jobs: Ints) -> tuple[Ints, Floats]:
        """Two hashes of each job's cell, and its cost: 0 if it is uniform."""
        content, cost = np.empty((len(jobs), 2), np.int64), np.empty(len(jobs))
        for windows, rows, meshes in self._chunks(jobs):
            cells = windows.cells(meshes)[0]
            kind = [jobs[rows[0], 0], *cells.shape, *(end for s in cells.inner or () for end in (s.start, s.stop))]
            rock = [
                values.reshape(len(rows), -1) for values in (cells.permeability, cells.harmonic) if values is not None
            ]
            words = np.hstack([np.tile(kind, (len(rows), 1)), *cells.widths, *rock])
            content[rows] = np.column_stack([hashed(words, seed) for seed in (0, 1)])
            cost[rows] = np.where(cells.is_uniform, 0.0, cells.permeability.shape[1] ** 1.3)
        return content, cost

    def _deal(self, content: Ints, cost: Floats) -> tuple[Ints, Ints]:
        """A number for each set of jobs that share a solve, and the rank that takes it."""
        order, starts = runs(content)
        place = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
        leads = place % MOST_SHARING == 0
        team = np.empty(len(order), np.int64)
        team[order] = np.cumsum(leads) - 1
        load = cost[order[leads]]
        loads = np.array(self._comm.allgather(load.sum()))
        middle = (loads[: self._comm.rank].sum() + np.cumsum(load) - load / 2) / max(loads.sum(), 1.0)
        rank = np.where(load > 0, np.minimum(middle * self._comm.size, self._comm.size - 1), self._comm.rank)
        return team * self._comm.size + self._comm.rank, rank.astype(int)[team]

    def _work(self, jobs: Ints, team: Ints) -> tuple[Floats, int]:
        records, solves = np.empty((len(jobs), record_width(self._dim))), 0
        last_team, last = -1, (records[:0], np.empty(0))
        for windows, rows, meshes in self._chunks(jobs, team):
            cells, scale = windows.cells(meshes)
            is_new = np.diff(team[rows], prepend=last_team) != 0
            distinct = cells.take(np.flatnonzero(is_new))
            # A team may go on from the chunk before.
            parts = ([] if is_new[0] else [last]) + ([self._solve(windows, distinct)] if len(distinct) else [])
            shared, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
            last_team, last = team[rows[-1]], (shared[-1:], weights[-1:])
            solves += int(np.count_nonzero(~distinct.is_uniform))
            index = np.cumsum(is_new) - int(is_new[0])
            shared = shared[index]
            shared[:, :-3] *= scale[:, None]
            shared[:, -2:] = meshes.flags
            if self._estimate:
                sampled = cells.permeability * scale[:, None, None, None]
                factor = indicators.approximation(windows, meshes, sampled, weights[index])
                named(shared, self._dim)["sampling_error"] = factor
            records[rows] = shared
        return records, solves

    def _solve(self, windows: Windows, cells: Cells) -> tuple[Floats, Floats]:
        """The records of cells, and the moments of their gradients if the estimator needs them."""
        rows = np.zeros((len(cells), record_width(self._dim)))
        record = named(rows, self._dim)
        record["k_min"], record["k_max"] = _eigenvalue_range(cells)
        record["tensor"] = record["lower"] = record["upper"] = tensors.full(cells.permeability[:, 0])
        correctors = np.zeros((len(cells), int(np.prod(np.add(cells.shape, 1))), cells.dim))
        mixed = np.flatnonzero(~cells.is_uniform)
        if len(mixed):
            two_sided = self._settings.two_sided
            if two_sided is None:
                two_sided = TWO_SIDED_BY_DEFAULT["gridded" if windows.is_gridded else "formula"]
            part = cells.take(mixed)
            upper, correctors[mixed] = self._solver.upper(part)
            lower = self._solver.lower(part.dual) if two_sided or self._estimate else _harmonic_mean(part.dual)
            mean, record["gap"][mixed] = tensors.mean_and_gap(lower, upper)
            record["tensor"][mixed] = mean if two_sided else upper
            record["lower"][mixed], record["upper"][mixed] = lower, upper
        if not self._estimate:
            return rows, np.empty(len(cells))
        gradient, flux = indicators.gradients_and_fluxes(cells, correctors)
        record["flux_jump"][mixed] = indicators.jump(cells, flux, self._settings.boundary == "periodic")[mixed]
        weights = indicators.moments(cells, gradient)
        record["flux"] = indicators.weighted_norm(cells.permeability, weights)
        return rows, weights


def _eigenvalue_range(cells: Cells) -> tuple[Floats, Floats]:
    values = cells.permeability
    if not cells.is_diagonal:
        values = np.asarray(np.linalg.eigvalsh(values), float)
        values = np.where(values > 1e-15 * values[..., -1:], values, 0.0)
    values = values.reshape(len(cells), -1)
    greatest = values.max(axis=1)
    return np.where(values > 0, values, greatest[:, None]).min(axis=1), greatest


def _harmonic_mean(cells: Cells) -> Floats:
    """Wiener's lower bound, which needs no solve."""
    values = cells.permeability
    resistance = cells.mean(tensors.reciprocal(values) if cells.is_diagonal else tensors.inverse(values))
    return tensors.full(tensors.harmonic(resistance, tensors.axial(values).min(axis=1) > 0))
