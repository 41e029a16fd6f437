from pathlib import Path

import numpy as np
import pytest

from tests.support import python

PROGRAM = """
import gc, sys
from pathlib import Path
import numpy as np
from hmmpetsc.errors import InputError
from hmmpetsc.parallel import sharing
from hmmpetsc.readers.grids.read import GridRequest, read_permeability
from hmmpetsc.parallel.runtime import MPI

def maps():
    return [line.split()[4:] for line in open("/proc/self/maps") if "/hmmpetsc-" in line and "deleted" in line]

comm, request = MPI.COMM_WORLD, GridRequest(Path(sys.argv[1]), scale=1.0)
expected = np.load(sys.argv[1])[:, :, ::-1]
tensor = read_permeability(request, None, None, comm).tensor
assert np.array_equal(tensor.entries[2][2].values, expected) and tensor.entries[0][0] is tensor.entries[1][1]
assert len(maps()) == 1 and comm.allgather(maps()) == [maps()] * comm.size
del tensor
gc.collect()
assert not maps()

try:
    read_permeability(GridRequest(Path("gone.npy")), None, None, comm)
    raise SystemExit(1)
except InputError as error:
    assert "gone.npy" in str(error)

part = comm.Split(comm.rank // 2)
sharing._write_temporary = lambda *arguments: None
assert np.array_equal(read_permeability(request, None, None, part).tensor.entries[0][0].values, expected)
assert not maps()
"""


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of mappings")
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_one_copy_release_it_and_do_without_if_they_must(tmp_path, ranks):
    np.save(tmp_path / "rock.npy", np.random.default_rng(0).random((60, 60, 60)))
    assert python("-c", PROGRAM, tmp_path / "rock.npy", ranks=ranks, timeout=60).returncode == 0
