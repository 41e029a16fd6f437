"""Prints digests of the pool's work, which must not depend on the number of ranks."""

from hashlib import sha256

import numpy as np
import pytest

from hmmpetsc.cell.upscale import upscale
from hmmpetsc.errors import SolverError
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI
from tests.cell.rocks import ask, formula, grid, isotropic, make_pool, rough, vertices

comm = MPI.COMM_WORLD


def show(solves, *arrays):
    if comm.rank == 0:
        print(solves, sha256(b"".join(array.tobytes() for array in arrays)).hexdigest())


for rock, cells, settings in (
    (isotropic(rough((50, 37)) * (rough((50, 37), 1) > 0.1)), (21, 9), {"oversampling": 1.5}),
    (isotropic(rough((20, 20, 20))), (2, 2, 2), {"cache": 20}),
    (formula("(1 + x) * (2 + y * sin(2 * pi * (X + Y)))"), (6, 6), {"resolution": 8}),
    (formula("2 + x * sin(2 * pi * X)"), (6, 6), {"resolution": 8, "sampling": (3, 2)}),
):
    points, sizes = vertices(*cells)
    # Rank 0 of 3 asks for nothing.
    mine = np.array_split(np.arange(len(points)), min(comm.size, 2))[comm.rank - comm.size // 3]
    mine = mine[:0] if (comm.rank, comm.size) == (0, 3) else mine
    with make_pool(rock, comm=comm, **settings) as pool:
        values = vars(ask(pool, points[mine], sizes[mine])).values()
        keys, rows = (gather_rows(comm, array) for array in pool.export())
        show(pool.solves, keys, rows, *(gather_rows(comm, array) for array in values))
    with make_pool(rock, comm=comm, **settings) as pool:
        pool.restore(keys[comm.rank :: comm.size], rows[comm.rank :: comm.size])
        ask(pool, points[mine], sizes[mine])
        assert pool.solves == (7 if "cache" in settings else 0)

model = upscale(isotropic(rough((9, 9))), grid(rough((9, 9), 1)), (2, 1), two_sided=True, comm=comm)
show(model.solves, model.permeability, model.porosity)

with (
    make_pool(isotropic(rough((12, 12))), comm=comm) as pool,
    DefaultOptions({"pc_type": "none", "ksp_max_it": 1}, "cell_"),
):
    with pytest.raises(SolverError):
        ask(pool, [0.5, 0.5], 1.0)
