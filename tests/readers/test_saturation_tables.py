import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.readers.saturation_tables import read_capillary_pressure, read_relative_permeability
from tests.readers.support import write

ROWS = "0.2 0 1 3\n0.4 0.25 0.5 2\n0.8 0.75 0 0\n"


@pytest.mark.parametrize(
    ("name", "text", "table"),
    [
        ("a.inc", f"SWOF\n{ROWS}/", 1),
        ("a.txt", f"swof\n0 0 1 0\n1 1 0 0 /\n{ROWS}/ second\n/\nSGOF\n0 0 1 0 /", 3),
        ("a.inc", "SWOF\n0.2 0 1 3\n0.2 0 1 3\n0.4 1* 0.5 1*\n0.8 0.75 2*0 /", 1),
        ("a.DATA", f"RUNSPEC\nGRID\nINCLUDE\n'gone' /\nPROPS\nSWOF\n{ROWS}/\nSCHEDULE", 1),
        ("a.txt", ROWS, 1),
        ("a.csv", 'plug,Sw,krw,kro,Pc,note\nA1,0.2,0,1,3,dry\nA2,0.4,0.25,0.5,2,\nA3,0.8,0.75,0,0,"wet, at last"', 1),
        ("a.csv", "Core 3\nPc (bar);k_ro;Sw [%];krw\n0;0;80;0,75\n;0,5;40;\n3;1;20;0", 1),
    ],
)
def test_forms_of_one_table(tmp_path, name, text, table):
    path = write(tmp_path, text, name)
    curves = read_relative_permeability(path, table)
    assert np.allclose([curves.saturation, curves.wetting, curves.nonwetting], np.loadtxt(ROWS.splitlines()).T[:3])
    assert read_capillary_pressure(path, table, 1e5).pressure == pytest.approx((3e5, 2e5, 0))


def test_empty_columns_keep_their_place_without_a_header(tmp_path):
    path = write(tmp_path, "[%],,,[kPa]\n20,,,3\n80,,,0", "a.csv")
    curve = read_capillary_pressure(path)
    assert (curve.saturation, curve.pressure) == ((0.2, 0.8), (3000, 0))
    with pytest.raises(InputError, match="krw is missing"):
        read_relative_permeability(path)


def test_the_unit_of_pressure_is_never_guessed(tmp_path):
    deck = write(tmp_path, f"RUNSPEC\nFIELD\nPROPS\nSWOF\n{ROWS}/", "a.DATA")
    assert read_capillary_pressure(deck).pressure[0] == pytest.approx(3 * 6894.757)
    assert read_capillary_pressure(write(tmp_path, "Sw,Pc [kPa]\n0.1,2\n1,0", "a.csv")).pressure == (2000, 0)
    with pytest.raises(InputError, match="units of 6894.76 Pa"):
        read_capillary_pressure(deck, scale=1e5)
    with pytest.raises(InputError, match="which unit"):
        read_capillary_pressure(write(tmp_path, f"SWOF\n{ROWS}/"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.2", r"line 4 \(row 3\): krw = 0.2 falls"),
        ("0.5 2", "0.5 4", r"line 3 \(row 2\): Pc = 4 rises"),
        ("0.8", "80", r"row 3\): Sw = 80 .* percent"),
        ("0.4", "0.1", "row 2.*out of order"),
        ("0.4", "0.2", "row 2.*at the same Sw"),
        ("0.75", "1*", "row 3.*missing at an end"),
        ("0.5 2", "0.5", "line 3: SWOF: this row has 3 values"),
        ("0.5 2", "0.5 2000000000*1", "past the limit"),
        ("SWOF", "SWFN", "no SWOF, only SWFN"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, old, new, message):
    path = write(tmp_path, f"SWOF\n{ROWS}/".replace(old, new))
    with pytest.raises(InputError, match=message):
        read_relative_permeability(path)
        read_capillary_pressure(path, scale=1.0)


@given(st.integers(3, 500), st.integers(0, 1000), st.booleans())
def test_any_monotone_table_reads_back(tmp_path_factory, count, seed, as_deck):
    random = np.random.default_rng(seed)
    rising = np.sort(random.integers(1, 20, (3, count)) / 20)
    rows = np.column_stack([np.linspace(0.1, 0.9, count), rising[0], rising[1, ::-1], rising[2, ::-1] - 0.5])
    text = "\n".join(", ".join(map(repr, row)) for row in rows.repeat(random.integers(1, 3, count), axis=0).tolist())
    path = write(tmp_path_factory.getbasetemp(), f"SWOF\n{text} /" if as_deck else text, "table.txt")
    curves, pressure = read_relative_permeability(path), read_capillary_pressure(path, scale=1.0)
    assert np.array_equal([curves.saturation, curves.wetting, curves.nonwetting, pressure.pressure], rows.T)
