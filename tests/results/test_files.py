"""The writers alone, on made-up arrays."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import checkpoint, layout
from hmmpetsc.results.folder import FolderLock
from hmmpetsc.results.prepare import clear_results
from hmmpetsc.results.reader import Results
from hmmpetsc.results.summary import write_summary
from hmmpetsc.results.tables import create_table, read_rows, rows_until, unescape_formula
from hmmpetsc.results.writer import ResultWriter
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord, WellRecord
from tests.support import python

HEADER = checkpoint.CheckpointHeader(
    time=1.5, steps=3, field_file_count=1, fingerprint="rock", wall_seconds={"total": 2.0}
)


def snapshot(time, dimension, cells):
    random = np.random.default_rng(cells).random
    count = cells + dimension
    fields = {
        "saturation": random(count),
        "level": np.arange(count, dtype=np.int8),
        "velocity": random((count, dimension)),
        "permeability": random((count, dimension, dimension)),
    }
    strip = np.arange(cells)[:, None] + np.arange(dimension + 1)
    return Snapshot(time, random((count, dimension)), strip, fields)


def started_writer(folder, record):
    lock = FolderLock(folder, overwrite=False, restart=False)
    lock.acquire()
    lock.release()
    return ResultWriter(MPI.COMM_SELF, clear_results(folder, record), "rock")


@pytest.mark.parametrize("dimension", [2, 3])
def test_vtk_reads_changing_meshes_from_a_moved_folder(tmp_path, dimension):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    snapshots = [snapshot(0.0, dimension, 1), snapshot(0.1, dimension, 3), snapshot(1e9 / 3, dimension, 2)]
    writer = started_writer(tmp_path / "out", StepRecord({"time": 0.0}, ()))
    for each in snapshots:
        writer.add_snapshot(each)
    writer.close()
    moved = shutil.move(tmp_path / "out", tmp_path / "my results")
    reader = vtkXdmfReader()
    reader.SetFileName(str(moved / layout.INDEX))
    for each in snapshots:
        reader.UpdateTimeStep(each.time)
        grid = reader.GetOutputDataObject(0)
        grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
        read = {name: vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in each.fields}
        np.testing.assert_allclose(vtk_to_numpy(grid.GetPoints().GetData())[:, :dimension], each.points, atol=1e-7)
        np.testing.assert_array_equal(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), each.cells.ravel())
        np.testing.assert_array_equal(read["saturation"], each.fields["saturation"])
        np.testing.assert_array_equal(read["level"], each.fields["level"])
        np.testing.assert_array_equal(read["velocity"], np.pad(each.fields["velocity"], ((0, 0), (0, 3 - dimension))))
        tensors = read["permeability"].reshape(-1, 3, 3)[:, :dimension, :dimension]
        np.testing.assert_array_equal(tensors, each.fields["permeability"])


def test_the_reader_returns_what_was_written(tmp_path):
    well = WellRecord("=1+1", 1e7 / 3, -0.1, float("nan"), control=1)
    writer = started_writer(tmp_path, StepRecord({"time": 0.0, "vertices": 4}, (well,)))
    writer.add_record(StepRecord({"time": 0.1 + 0.2, "vertices": np.int64(9)}, (well,)))
    written = snapshot(0.1 + 0.2, 2, 2)
    writer.add_snapshot(written)
    results = Results(tmp_path)
    assert (tmp_path / layout.HISTORY).read_text() == "time,vertices\n0.0,4\n0.30000000000000004,9\n"
    assert ",'=1+1," in (tmp_path / layout.WELLS).read_text()
    assert list(results.wells["=1+1"]["pressure"]) == [1e7 / 3] * 2
    assert list(results.times) == [results.history["time"][1]] == [0.1 + 0.2]
    assert results.frame().fields.keys() == written.fields.keys()
    np.testing.assert_array_equal(results.frame()["permeability"], written.fields["permeability"])
    with pytest.raises(InputError, match="--restart"):
        assert results.summary
    with pytest.raises(InputError, match="no history.csv"):
        Results(tmp_path / "fields")


@given(name=st.text(st.characters(codec="utf-8", exclude_characters="\r\0")), number=st.floats(allow_nan=False))
def test_a_table_keeps_any_name_and_number(tmp_path_factory, name, number):
    table = create_table(tmp_path_factory.mktemp("table") / "table.csv", ["time", "well"])
    table.append([{"time": number, "well": name}])
    (row,) = read_rows(table.path)
    assert (float(row["time"]), unescape_formula(row["well"])) == (number, name)
    assert not row["well"].lstrip(" ").startswith(("=", "+", "-", "@"))


def test_a_table_is_cut_back_and_takes_new_columns(tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(b"\xef\xbb\xbftime,old\r\n0.0,1\r\n10.0,2\r\n20.0,3\r\n3,")
    create_table(path, ["time", "new"], rows_until(path, 10.0)).append([{"time": 15.0, "new": 7}])
    assert path.read_text() == "time,old,new\n0.0,1,\n10.0,2,\n15.0,,7\n"
    path.write_text("time;old\n0,0;1\n")
    with pytest.raises(InputError, match="table.csv: another program"):
        rows_until(path, 10.0)


def test_the_summary_is_strict_json(tmp_path):
    write_summary(tmp_path, {"range": np.array([0.5, np.inf]), "steps": np.int32(3), "error": float("nan")})
    assert json.loads((tmp_path / layout.SUMMARY).read_text()) == {"range": [0.5, None], "steps": 3, "error": None}


@pytest.fixture
def stored(tmp_path):
    (tmp_path / layout.CHECKPOINTS).mkdir()
    path = layout.checkpoint_path(tmp_path, HEADER.steps)
    checkpoint.write_checkpoint(
        MPI.COMM_SELF, path, RestartState({"step": 0.1}, {"values": np.arange(9.0)}), HEADER, ""
    )
    checkpoint.commit_checkpoint(path)
    return path


def test_any_changed_byte_and_any_cut_is_found(stored):
    whole = stored.read_bytes()
    assert checkpoint.is_whole(stored)
    for place in [*range(50), *range(50, len(whole), 13), len(whole) - 1]:
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]):
            stored.write_bytes(damaged)
            assert not checkpoint.is_whole(stored), place


def test_a_checkpoint_of_a_later_format_is_refused(stored):
    import h5py

    with h5py.File(stored, "r+") as file:
        file.attrs["format_version"] = checkpoint.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade"):
        checkpoint.CheckpointFile(stored)


SPREAD = """
import sys
from pathlib import Path
import numpy as np
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.records import RestartState
from hmmpetsc.results import checkpoint, hdf5

hdf5.PIECE_BYTES = 100
comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
whole = {"a": np.arange(600.0).reshape(-1, 2, 3), "mesh/b": np.arange(100) % 3 == 0, "none": np.empty((0, 2), "i4")}
start, stop = [0, 0, 37, 100][comm.rank : comm.rank + 2]
own = {name: rows[start:stop] if comm.rank or name == "none" else np.empty(0) for name, rows in whole.items()}
state = RestartState({"step": 0.1 + 0.2, "limit": float("inf"), "count": np.int64(3)}, own)
header = checkpoint.CheckpointHeader(1.0, 7, 1, "rock", {})
path = folder / "checkpoints/00000007.h5"
try:
    checkpoint.write_checkpoint(comm, path, state, header, "")
except FileNotFoundError:
    if comm.allreduce(1) == 3 and comm.rank == 0:
        (folder / "checkpoints").mkdir()
else:
    raise AssertionError("the folder was missing")
checkpoint.write_checkpoint(comm, path, state, header, "")
if comm.rank == 0:
    checkpoint.commit_checkpoint(path)
comm.Barrier()
stored = checkpoint.CheckpointFile(path)
assert stored.header == header and stored.scalars == state.scalars
for name, rows in whole.items():
    assert stored.length(name) == len(rows)
    np.testing.assert_array_equal(stored.rows(name, 0, len(rows)), rows, strict=True)
    np.testing.assert_array_equal(stored.rows(name, start, stop), rows[start:stop], strict=True)
"""


def test_rows_of_three_ranks_are_streamed_in_order_and_all_hear_of_an_error(tmp_path):
    python("-m", "mpi4py", "-c", SPREAD, tmp_path, ranks=3)
    assert checkpoint.is_whole(layout.checkpoint_path(tmp_path, 7))
