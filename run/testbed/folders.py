"""Reading and comparing the results folders of two runs."""

import json
import os
from xml.etree import ElementTree

import numpy as np

from hmmpetsc import Results
from hmmpetsc.results import layout


def summary(folder):
    return json.loads((folder / layout.SUMMARY).read_text())


def contents(folder):
    """The bytes of every file under the folder, by its relative path."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def indexed_times(folder):
    """The output times that ParaView would see."""
    index = ElementTree.parse(folder / layout.INDEX)
    return [float(time.get("Value")) for time in index.iter("Time")]


def assert_identical(folder, unbroken):
    """Every result is the unbroken run's, byte for byte. Only the wall times may differ."""
    field_files = sorted(os.listdir(unbroken / layout.FIELDS))
    assert sorted(os.listdir(folder / layout.FIELDS)) == field_files
    names = [layout.HISTORY, layout.WELLS, layout.INDEX]
    names += [f"{layout.FIELDS}/{name}" for name in field_files]
    for name in names:
        assert (folder / name).read_bytes() == (unbroken / name).read_bytes(), name
    untimed = {"wall_seconds": None}
    assert summary(folder) | untimed == summary(unbroken) | untimed
    assert not layout.partial_files(folder)


def assert_close(folder, unbroken):
    """The same meshes and steps, and saturations equal to 1e-6. Returns their largest difference."""
    ours = Results(folder)
    theirs = Results(unbroken)
    np.testing.assert_array_equal(ours.history["vertices"], theirs.history["vertices"])
    np.testing.assert_allclose(ours.history["time"], theirs.history["time"], rtol=1e-6)
    assert indexed_times(folder) == list(ours.times) == list(theirs.times)
    largest = 0.0
    for index in range(len(theirs.times)):
        our_frame = ours.frame(index)
        their_frame = theirs.frame(index)
        np.testing.assert_array_equal(our_frame.points, their_frame.points)
        np.testing.assert_array_equal(our_frame.cells, their_frame.cells)
        difference = our_frame["saturation"] - their_frame["saturation"]
        largest = max(largest, np.abs(difference).max())
    assert largest <= 1e-6
    return largest
