"""Solving a set of windows on all ranks: equal cells only once, and the work spread evenly.

    1. Each rank samples the rock in the windows that it is given, and hashes what it finds.
    2. Each job goes to the rank that owns its hash, so that jobs with equal cells meet. They form a group.
    3. The groups are dealt out by cost. A rank samples its windows again, and solves one cell of each group.
    4. The records go back the way the jobs came.

Only the jobs travel, which are a few integers each. Every rank can sample any window.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.evaluation import CellEvaluator, CellResults
from hmmpetsc.cell.keys import FIELD, WINDOW, owning_ranks, stable_hashes
from hmmpetsc.cell.meshes import CellMeshes, mesh_batches, sample_cells
from hmmpetsc.cell.values import record_width
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import groups, sort_into_runs
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import Route, reduced
from hmmpetsc.parallel.runtime import MPI

MAX_GROUP_SIZE = 4096
"""The most windows that share one solve. Each still has work of its own, which should not all fall to one rank."""
_COST_EXPONENT = 1.3
"""The time of a solve grows about as this power of the number of voxels."""
_HASH_SEEDS = (0, 1)
"""Cells are taken as equal if their hashes are. With two hashes of 63 bits, that is never so by chance."""
_NO_GROUP = -1


class CellWorkers:
    """All ranks, as they solve cell problems together. Close it after use."""

    def __init__(
        self,
        comm: MPI.Comm,
        fields: Sequence[WindowedField],
        settings: MultiscaleSettings,
        dim: int,
        with_indicators: bool,
    ) -> None:
        self._comm = comm
        self._fields = fields
        self._dim = dim
        self._evaluator = CellEvaluator(settings, with_indicators)
        self.solves = 0
        """The cells solved so far, over all ranks. Uniform ones need no solve."""

    def run(self, jobs: Ints) -> Floats:
        """Collective: the records, (jobs, record width), of this rank's jobs. `keys` names the columns of a job."""
        comm = self._comm
        with collective_errors(comm):
            hashes, costs = self._hash_and_cost(jobs)

        # A uniform cell costs nothing, and stays where it is.
        owners = np.where(costs > 0, owning_ranks(hashes[:, 0], comm.size), comm.rank)
        to_owners = Route(comm, owners)
        jobs = to_owners.send(jobs)
        hashes = to_owners.send(hashes)
        costs = to_owners.send(costs)

        group_numbers, solving_ranks = _deal_out(comm, hashes, costs)
        to_solvers = Route(comm, solving_ranks)
        jobs = to_solvers.send(jobs)
        group_numbers = to_solvers.send(group_numbers)

        with collective_errors(comm):
            records, solves = self._solve_groups(jobs, group_numbers)
        self.solves += int(reduced(comm, solves))
        return to_owners.reply(to_solvers.reply(records))

    def close(self) -> None:
        """Free PETSc's matrices and solvers."""
        self._evaluator.close()

    def _batches(self, jobs: Ints, sort_by: Ints | None = None) -> Iterator[tuple[WindowedField, Ints, CellMeshes]]:
        """The jobs in batches of one field and one shape of mesh: the field, the jobs' indices, and their meshes."""
        for rows in groups(jobs[:, [FIELD]]):
            field = self._fields[jobs[rows[0], FIELD]]
            own_sort_by = None if sort_by is None else sort_by[rows]
            for batch, meshes in mesh_batches(field, jobs[rows, WINDOW], own_sort_by):
                yield field, rows[batch], meshes

    def _hash_and_cost(self, jobs: Ints) -> tuple[Ints, Floats]:
        """The hashes of each job's cell, (jobs, 2), and the cost of its solve, (jobs,), which is 0 if it is uniform."""
        hashes = np.empty((len(jobs), len(_HASH_SEEDS)), np.int64)
        costs = np.empty(len(jobs))
        for field, rows, meshes in self._batches(jobs):
            cells, _ = sample_cells(field, meshes)
            hashes[rows] = _cell_hashes(jobs[rows[0], FIELD], cells)
            costs[rows] = np.where(cells.is_uniform, 0.0, cells.voxel_count**_COST_EXPONENT)
        return hashes, costs

    def _solve_groups(self, jobs: Ints, group_numbers: Ints) -> tuple[Floats, int]:
        """The record of each job, and the number of cells that were solved for them."""
        records = np.empty((len(jobs), record_width(self._dim)))
        solves = 0
        last_group = _NO_GROUP
        last_result: CellResults | None = None
        for field, rows, meshes in self._batches(jobs, sort_by=group_numbers):
            cells, scales = sample_cells(field, meshes)
            starts_group = np.diff(group_numbers[rows], prepend=last_group) != 0
            new_cells = cells.take(np.flatnonzero(starts_group))
            solves += int(np.count_nonzero(~new_cells.is_uniform))

            parts = []
            if last_result is not None and not starts_group[0]:
                # The first group goes on from the batch before, and is solved already.
                parts.append(last_result)
            if len(new_cells):
                parts.append(self._evaluator.solve(field, new_cells))
            of_groups = CellResults.concatenate(parts)
            last_group = group_numbers[rows[-1]]
            last_result = of_groups.take(slice(-1, None))

            group_in_batch = np.cumsum(starts_group)
            group_in_batch -= group_in_batch[0]
            of_windows = of_groups.take(group_in_batch)
            records[rows] = self._evaluator.window_records(field, meshes, cells, scales, of_windows)
        return records, solves


def _cell_hashes(field_number: int, cells: CellBatch) -> Ints:
    """(cells, 2): the hashes of all that a cell's results depend on."""
    common = [field_number, *cells.shape]
    for inner_range in cells.inner or ():
        common += [inner_range.start, inner_range.stop]
    columns = [np.tile(common, (len(cells), 1)), *cells.widths]
    columns.append(cells.permeability.reshape(len(cells), -1))
    if cells.harmonic is not None:
        columns.append(cells.harmonic.reshape(len(cells), -1))
    rows = np.hstack(columns)
    return np.column_stack([stable_hashes(rows, seed) for seed in _HASH_SEEDS])


def _deal_out(comm: MPI.Comm, hashes: Ints, costs: Floats) -> tuple[Ints, Ints]:
    """Collective: for each job, the number of its group, which no other rank uses, and the rank that is to solve it."""
    groups_here, first_jobs = _form_groups(hashes)
    ranks = _ranks_by_cost(comm, costs[first_jobs])
    return groups_here * comm.size + comm.rank, ranks[groups_here]


def _form_groups(hashes: Ints) -> tuple[Ints, Ints]:
    """Put jobs with equal hashes into groups. Return the group of each job, and the first job of each group."""
    order, starts = sort_into_runs(hashes)
    run_lengths = np.diff(starts, append=len(order))
    place_in_run = np.arange(len(order)) - np.repeat(starts, run_lengths)
    starts_group = place_in_run % MAX_GROUP_SIZE == 0
    group_numbers = np.empty(len(order), np.int64)
    group_numbers[order] = np.cumsum(starts_group) - 1
    return group_numbers, order[starts_group]


def _ranks_by_cost(comm: MPI.Comm, costs: Floats) -> Ints:
    """Collective: the rank for each of this rank's groups. One that costs nothing stays here.

    The costs of all ranks' groups are laid end to end, and that line is cut into one equal part for each rank. A group
    goes to the part that its middle lies in.
    """
    totals = np.array(comm.allgather(costs.sum()))
    middles = totals[: comm.rank].sum() + np.cumsum(costs) - costs / 2
    fractions = middles / max(totals.sum(), 1.0)
    ranks = np.minimum(fractions * comm.size, comm.size - 1).astype(int)
    return np.where(costs > 0, ranks, comm.rank)
