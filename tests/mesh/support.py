from contextlib import closing

import numpy as np

from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.parallel.runtime import MPI


def dual_mesh(base, leaves=None, rock_types=lambda leaves: np.zeros_like(leaves.base)):
    """For a `with` block. By default it is the base mesh itself, of one rock type."""
    leaves = Leaves.unrefined(base, np.arange(base.cell_count)) if leaves is None else leaves
    return closing(DualMesh(MPI.COMM_SELF, base, leaves, rock_types))
