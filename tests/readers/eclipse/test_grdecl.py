import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import records
from hmmpetsc.readers.eclipse.grdecl import GrdeclFile
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from tests.readers.support import DIGITS, MD, in_file_order, listed, write

HEAD = "SPECGRID\n2 3 4 1 F /\n"
BASE = f"{HEAD}PERMX\n{listed(DIGITS)} /\n"


@pytest.mark.parametrize(
    "text",
    [
        "DIMENS\n4 1 1 /\nPERMX\n3*100 0.1 /",
        "DIMENS\n4 1 1 /\nPERMX\n1.0D+2 1d2 +100. .1/",
        "DIMENS 4 2*1 /\nPERMX -- in mD / it's so\n100 -- a/b\n2*100\n0.1 / 5 6 then text / more",
        "\ufeffecho\r\n\tdimens\r\n4\t1\t1/\r\nnoecho\r\npermx\r\n100, 100, 100, 0.1\r\n/\r\n/\r\n",
        "PERMX\n3*100 0.1 /\nA_LONG_PROPERTY_NAME\n4*7 /\nSPECGRID\n4 1 1 /",
        "DIMENS\n4 1 1 /\nPERMX\n3*100 0.1 /\nSKIP\nPERMX\n4*1 /\nENDSKIP\nEND\nPERMX\n4*2 /",
        "RUNSPEC\nTITLE\n PERMX / 2\nDIMENS\n4 1 1 /\nGRID ====\nRPTGRID\nPERMX /\nPERMX\n3*100 0.1 /\nSCHEDULE\n'",
        "DIMENS\n4 1 1 /\nEQUALS\n'permx' 100 /\n/\nPERMX\n3* 0.1 /",
    ],
)
def test_spellings_give_the_plain_arrays(tmp_path, text):
    assert in_file_order(write(tmp_path, text)).ravel().tolist() == [100, 100, 100, 0.1]


@pytest.mark.parametrize(
    "include",
    ["'sub dir/a--b.inc' / -- c", '"sub dir\\A--B.INC"\n/', "sub/c.inc /", "sub/c.inc/", "'$HERE/c.inc' /", "sub/d /"],
)
def test_includes_are_found(tmp_path, include):
    for name in ("sub dir/a--b.inc", "sub/c.inc"):
        write(tmp_path, f"PERMX\n{listed(DIGITS)} /", name)
    write(tmp_path, "INCLUDE\n'c.inc' /", "sub/d")
    path = write(tmp_path, f"PATHS\n'HERE' 'sub' /\n/\n{HEAD}INCLUDE\n{include}\n")
    assert np.array_equal(in_file_order(path), DIGITS)


def test_edits_apply_in_order_and_within_their_boxes(tmp_path):
    edits = """COPY\nPERMX PERMY /\n/
        BOX\n1 1 2 3 4 4 /\nPERMY\n7 8 /\nADD\nPERMY 0.5 /\n/\nENDBOX
        MULTIPLY\nPERMY 2 2 2 4* /\nPERMY 3 /\n/
        EQUALS\nPERMX 5 1 2 1 1 1 1 /\n/\nMAXVALUE\nPERMY 1400 /\n/
        OPERATE\nPERMZ 6* MULTA PERMY 2 1 /\n/"""
    path = write(tmp_path, BASE + edits)
    x, y = DIGITS.copy(), DIGITS.copy()
    y[0, 1:, 3] = 7.5, 8.5
    y[1] = np.minimum(6 * y[1], 1400)
    x[:, 0, 0] = 5
    for key, expected in [("PERMX", x), ("PERMY", y), ("PERMZ", 2 * y + 1)]:
        assert np.array_equal(in_file_order(path, key), expected)


def test_net_to_gross_scales_the_pores_and_the_level_flow(tmp_path):
    path = write(
        tmp_path, BASE + "COPY\nPERMX PERMZ /\n/\nPORO\n24*0.2 /\nNTG\n24*0.5 /\nMULTPV\n24*3 /\nMULTX\n24*1 /"
    )
    assert np.array_equal(in_file_order(path), DIGITS / 2)
    assert np.array_equal(in_file_order(path, "PERMZ"), DIGITS)
    assert np.allclose(in_file_order(path, "PORO"), 0.3)


def test_minpv_switches_cells_off(tmp_path):
    text = "DIMENS\n3 1 1 /\nDXV\n1 2 4 /\nDYV\n1 /\nDZV\n1 /\nPORO\n3*0.1 /\nPERMX\n3*5 /\nMINPV\n0.15 /"
    assert in_file_order(write(tmp_path, text)).ravel().tolist() == [0, 5, 5]


def test_minpvv_overrides_minpv_where_it_has_a_value(tmp_path):
    text = "DIMENS\n3 1 1 /\nDX\n3*1 /\nDY\n3*1 /\nDZ\n3*1 /\nPORO\n3*0.1 /\nPERMX\n3*5 /\n"
    path = write(tmp_path, text + "MINPV\n0.15 /\nMINPVV\n0.05 1* 0.2 /")
    assert in_file_order(path).ravel().tolist() == [5, 0, 0]


def test_pinch_is_refused_only_where_it_would_join_layers(tmp_path):
    text = "DIMENS\n1 1 3 /\nDZV\n1 0.01 1 /\nPERMX\n3*5 /\nACTNUM\n1 0 1 /\nPINCH\n"
    assert in_file_order(write(tmp_path, text + "/")).ravel().tolist() == [5, 0, 5]
    with pytest.raises(InputError, match="PINCH: joins layers"):
        in_file_order(write(tmp_path, text + "0.1 /"))


@pytest.mark.parametrize(("name", "sign"), [("PERMXY", 1), ("PERMYZ", -1), ("PERMZX", -1)])
def test_entries_that_involve_depth_change_sign(tmp_path, name, sign):
    path = write(tmp_path, f"{BASE}{name}\n24*2 /")
    assert np.all(GrdeclFile(path).read(name, GridRequest(path)).values == 2 * sign)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("PERMX\n23*1 /", "line 5: PERMX: has 23 values, but .* needs 24"),
        ("PERMX\n25*1 /", "line 5: PERMX: has 25 values, but .* needs 24"),
        ("PERMX\n2000000000*1.0 /", "past the limit"),
        ("PERMX\n99999999999999999999999*1.0 /", "past the limit"),
        ("PERMX\n22*1\n1,5 2 /", "line 7: PERMX: '1,5' is not a number"),
        ("PERMX\n23*1 1_0 /", "not a number"),
        ("PERMX\n24*1", "no closing slash"),
        ("RHO\n24*1\nMULTIPLY\nPERMX 2 /\n/", "RHO: no closing slash comes before MULTIPLY"),
        ("PERMX\n12*1 /\n12*1 /", "follow the closing slash"),
        ("PERMX\n23*1 nan /", r"no finite value in 1 of 24 cells, such as \(i, j, k\) = \(2, 3, 4\)"),
        ("PERMX\n23*1 -2 /", "negative"),
        ("MULTZ\n23*1 0 /", "MULTZ"),
        ("EQUALS\nMULTX- 0.1 /\n/", "MULTX-"),
        ("MULTIPLY\nTRANX 2 /\n/", "TRANX"),
        ("MULTFLT\n'F' 0.1 /\n/", "MULTFLT"),
        ("MULTFLT\n'F' 0.1 /\n/\nMULTFLT\n/", "line 5: MULTFLT"),
        ("NNC\n1 1 1 2 3 4 5.0 /\n/", "NNC"),
        ("MULTIREG\nPERMX 2 1 M /\n/", "MULTIREG"),
        ("CARFIN\nLGR 1 1 1 1 1 1 2 2 2 /\nENDFIN", "CARFIN"),
        ("MULTIPLI\nPERMX 2 /\n/", "MULTIPLI"),
        ("NEWTHING\n3 /", "NEWTHING"),
        ("COPY\nPERMQ PERMX /\n/", "PERMQ has no values"),
        ("BOX\n1 3 1 1 1 1 /", "I runs from 1 to 3"),
        ("DIMENS\n1000 1000 1000 /", "past the limit"),
        ("GRIDUNIT\nYARDS /", "YARDS"),
        ("DX\n23*1 2 /", "DX differs"),
        ("DZ\n24*1 /\nTOPS\n0 1 0 1 0 1 /", "TOPS: the layers dip"),
        ("INCLUDE\nrock.grdecl /", "cycle"),
        ("INCLUDE\n'gone.inc' /", "line 5: INCLUDE: .*gone.inc"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        read_permeability(GridRequest(write(tmp_path, BASE + more)), None, None)


@pytest.mark.parametrize("limit", ["INCLUDES", "INCLUDE_DEPTH", "REREAD_BYTES", "RECORDS", "EDITED_VALUES"])
def test_each_limit_holds(tmp_path, monkeypatch, limit):
    write(tmp_path, "ADD\nPERMX 1 /\n/", "inner")
    write(tmp_path, "INCLUDE\ninner /\n" * 3, "outer")
    path = write(tmp_path, BASE + "INCLUDE\nouter /")
    assert np.array_equal(in_file_order(path), DIGITS + 3)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="past the limit"):
        in_file_order(path)


def corner_point_file(folder, x=(0, 1, 3), y=(0, 2, 3, 4), angle=0.0, lean=0.0, throw=0.0):
    turn = np.exp(1j * angle)
    pillars = [(5e5 + 6.7e6j + turn * complex(a, b)) for b in y for a in x]
    coord = "\n".join(f"{p.real} {p.imag} 0 {p.real + lean} {p.imag} 9" for p in pillars)
    depths = np.repeat([1000, 1001, 1001, 1003, 1003, 1006, 1006, 1010.0], 24).reshape(8, 6, 4)
    depths[:, :, 2:] += throw
    return write(folder, f"{BASE}COORD\n{coord} /\nZCORN\n{' '.join(map(str, depths.ravel()))} /")


@pytest.mark.parametrize("angle", [0.0, 0.5])
def test_a_box_in_corner_point_form_gives_its_edges(tmp_path, angle):
    grid = read_grid(GridRequest(corner_point_file(tmp_path, angle=angle), key="PERMX"), None, None).grid
    for edges, expected in zip(grid.edges, [(0, 1, 3), (0, 2, 3, 4), (0, 4, 7, 9, 10)], strict=True):
        assert np.allclose(edges, expected)
    assert grid.at(np.array([[2.0, 1.0, 9.5]]))[0] / MD == pytest.approx(211)


def test_rows_that_run_south_are_turned_round(tmp_path):
    assert np.array_equal(in_file_order(corner_point_file(tmp_path, y=(4, 3, 2, 0))), DIGITS[:, ::-1])


@pytest.mark.parametrize("flaw", [{"lean": 0.3}, {"throw": 0.2}, {"x": (0, 2, 1)}])
def test_a_true_corner_point_grid_is_refused(tmp_path, flaw):
    with pytest.raises(InputError, match="true corner-point grid"):
        in_file_order(corner_point_file(tmp_path, **flaw))


@given(
    st.lists(st.tuples(st.integers(1, 5), st.floats(0, 1e30)), min_size=1, max_size=30),
    st.lists(st.sampled_from([" ", "\t", "\n", "\r\n", " -- 3*1 / it's\n", " , "]), min_size=1, max_size=5),
    st.sampled_from("eEdD"),
    st.integers(1, 60),
)
def test_any_layout_of_any_values_reads_back(tmp_path_factory, runs, gaps, exponent, piece):
    words = [f"{count}*" * (count > 1) + f"{value:.17e}".replace("e", exponent) for count, value in runs]
    expected = [value for count, value in runs for _ in range(count)]
    body = "".join(word + gap for word, gap in zip(words, itertools.cycle(gaps)))
    path = write(tmp_path_factory.getbasetemp(), f"DIMENS\n{len(expected)} 1 1 /\nPERMX\n{body}/")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "_PIECE_LENGTH", piece)
        assert in_file_order(path).ravel().tolist() == expected


RANGES = st.tuples(*(st.lists(st.integers(1, n), min_size=2, max_size=2).map(sorted) for n in DIGITS.shape))
EDITS = st.tuples(st.sampled_from(["COPY", "ADD", "MULTIPLY", "EQUALS"]), st.permutations("XY"), st.none() | RANGES)


@given(st.lists(EDITS, max_size=12))
def test_any_run_of_edits_matches_plain_arithmetic(tmp_path_factory, edits):
    arrays, text = {"X": DIGITS.copy(), "Y": DIGITS.copy()}, BASE + "COPY\nPERMX PERMY /\n/\n"
    for keyword, (source, target), ranges in edits:
        box = tuple(slice(low - 1, high) for low, high in ranges or ())
        old = arrays[target][box]
        arrays[target][box] = {"COPY": arrays[source][box], "ADD": old + 3, "MULTIPLY": old * 3, "EQUALS": 3}[keyword]
        items = f"PERM{source} PERM{target}" if keyword == "COPY" else f"PERM{target} 3"
        text += f"{keyword}\n{items} {' '.join(map(str, np.ravel(ranges or ())))} /\n/\n"
    path = write(tmp_path_factory.getbasetemp(), text)
    for name, expected in arrays.items():
        assert np.array_equal(in_file_order(path, f"PERM{name}"), expected)
