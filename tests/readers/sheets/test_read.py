import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hmmpetsc.errors import InputError
from hmmpetsc.readers.sheets.read import read_sheet
from tests.readers.support import write


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.5,1200.25\n2,3",
        "Core 7, 2019\n\na;b\n0,5;1200,25\n;\n2;3\n;\n",
        "2019 survey\nA [m]; B (mD)\n0,5; 1.200,25\n2; 3",
        'sep=,\n"a","b"\n"0.5","1,200.25"\n"2","3"',
        '"a","b"\n"0,5","1 200,25"\n2,3',
        ",a,b,\n,m,mD,\n,0.5,1200.25,\n# checked\n,2,3,",
        "# a b\n  0.5   1.20025D3\n  2   3 # last",
        "a\tb\r\n0,5\t1200,25\r\n2\t3\r\n",
    ],
)
def test_a_sheet_as_people_save_it(tmp_path, text):
    sheet = read_sheet(write(tmp_path, text, "sheet.csv", "utf-16"))
    assert sheet.values.tolist() == [[0.5, 1200.25], [2, 3]]
    assert sheet.names == ("a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,25", "line 1: '1,5' is ambiguous"),
        ("a\tb\n1,200\t3", "line 2: '1,200' is ambiguous"),
        ("a;b\n1.200;3", "line 2: '1.200' is ambiguous"),
        ("a;b\n0.5;0,25", "same decimal mark"),
        ("a,b\n0.1,2\nTotal,2", "line 3: 'Total' is not a number"),
        ("0.1,O.2\n0.3,0.4", "line 1: 'O.2' is not a number"),
        ("a,b\n0.1,#N/A\n0.3,0.4", "line 2: '#N/A' is not a number"),
        ("0.1,0.2,residual\n0.3,0.4", "line 1: 'residual' is not a number"),
        ("a,b\n10%,0.5", "percent"),
        ("a,b\n", "no row of numbers"),
        ("sep=;\na;b;c\n#;1;2", "no row of numbers"),
    ],
)
def test_doubt_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_sheet(write(tmp_path, text, "sheet.csv"))


@given(
    arrays(float, st.tuples(st.integers(1, 5), st.integers(1, 4)), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["", "A title\n", "Title, with; marks\n\n"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_any_dialect_reads_back_or_names_its_ambiguity(tmp_path_factory, values, marks, title, ending):
    rows = [marks[0].join(repr(value).replace(".", marks[1]) for value in row) for row in values.tolist()]
    try:
        sheet = read_sheet(write(tmp_path_factory.getbasetemp(), title + ending.join(rows), "sheet.csv"))
    except InputError as error:
        assert "ambiguous" in str(error)
    else:
        assert np.array_equal(sheet.values, values)
