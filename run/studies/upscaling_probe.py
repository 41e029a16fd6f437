"""For `upscaling`: prints the seconds that the pool takes for the windows of all SPE10. It runs under `mpiexec` too."""

import time
from contextlib import closing

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.model.fields import Grid, Tensor
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.runtime import MPI
from run.studies.peers import VOXEL
from run.testbed.paths import SPE10

CELLS = np.array([15, 55, 17])
"""Those of the case `spe10_full`."""


def spe10_permeability() -> Tensor:
    with np.load(SPE10) as file:
        kx = np.ascontiguousarray(file["kx"].T, float)
        kz = np.ascontiguousarray(file["kz"].T, float)
    edges = tuple(np.arange(count + 1) * size for count, size in zip(kx.shape, VOXEL, strict=True))
    horizontal = Grid(kx, edges)
    return Tensor.diagonal(horizontal, horizontal, Grid(kz, edges))


def main() -> None:
    comm = MPI.COMM_WORLD
    permeability = spe10_permeability()
    extent = np.array([edges[-1] for edges in permeability.edges])
    vertices = np.array(list(np.ndindex(*CELLS + 1))) * extent / CELLS
    own_vertices = np.array_split(vertices, comm.size)[comm.rank]
    is_estimated = True

    with closing(CellPool(comm, MultiscaleSettings(), [permeability], np.zeros(3), extent, is_estimated)) as pool:

        def seconds_for(centres):
            rock_numbers = np.zeros(len(centres), int)
            sizes = np.broadcast_to(extent / CELLS, centres.shape)
            refinement = np.zeros(len(centres), int)
            comm.Barrier()
            start = time.perf_counter()
            pool.evaluate(rock_numbers, centres, sizes, refinement)
            return time.perf_counter() - start

        # A few other windows first load the kernels.
        seconds_for(own_vertices[:4] + 1)
        seconds = seconds_for(own_vertices)
    if comm.rank == 0:
        print(seconds)


if __name__ == "__main__":
    main()
