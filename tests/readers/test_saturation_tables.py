import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.readers.saturation_tables import open_tables, read_capillary_pressure, read_relative_permeability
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


@given(tension=st.floats(1, 80), porosity=st.floats(0.01, 0.5), millidarcies=st.floats(0.01, 1e4))
def test_leveretts_j_gives_the_pressure_that_eclipse_states(tmp_path_factory, tension, porosity, millidarcies):
    """In METRIC units, Pc in bar is 0.318316 × σ in dyn/cm × J × √(φ / k in mD)."""
    folder = tmp_path_factory.mktemp("j")
    deck = open_tables(write(folder, f"JFUNC\nWATER {tension!r} /\nSWOF\n{ROWS}/", "a.inc"))
    columns = open_tables(write(folder, "Sw,J\n0.2,3\n0.4,2\n0.8,0", "a.csv"))
    for curve in deck.capillary_pressure(1, None), columns.capillary_pressure(1, None, 1e-3 * tension):
        (factor,) = curve.leverett.factors(np.full((1, 3), millidarcies * MILLIDARCY), np.array([porosity]))
        expected = 0.318316e5 * tension * np.array([3, 2, 0]) * np.sqrt(porosity / millidarcies)
        assert factor * np.array(curve.pressure) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("record", "message"),
    [("WATER", "surface tension"), ("OIL 30", "none of WATER"), ("BOTH 30 3* Z", "only the direction XY")],
)
def test_a_bad_jfunc_is_refused(tmp_path, record, message):
    with pytest.raises(InputError, match=message):
        read_capillary_pressure(write(tmp_path, f"JFUNC\n{record} /\nSWOF\n{ROWS}/", "a.inc"))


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
        ("SWOF", "SWOFLET", "no saturation table, and SWOFLET is not read"),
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


GAS_ROWS = "0.2 0 0.75 0\n0.6 0.5 0.25 2\n0.8 1 0 3 /\n"
WETTING_ROWS = "0.2 0 3\n0.4 0.25 2\n0.8 0.75 0 /\n"
OTHER_ROWS = "0 0 1 0\n1 1 0 0 /\n"


@pytest.mark.parametrize(
    "text",
    [
        f"SWFN\n{WETTING_ROWS}SOF2\n0.2 0\n0.6 0.5\n0.8 1 /",
        f"SWFN\n{WETTING_ROWS}SOF3\n0.2 0 0\n0.6 0.5 0.1\n0.8 1 1 /",
        f"SWFN\n{WETTING_ROWS}SGFN\n0.2 0 0\n0.6 0.5 0\n0.8 1 0 /",
        f"SGWFN\n{GAS_ROWS}",
        f"SGOF\n{GAS_ROWS}",
        "SLGOF\n0.2 1 0 3\n0.4 0.5 0.25 2\n0.8 0 0.75 0 /",
        "SGFN\n0.2 0 0\n0.6 0.5 2\n0.8 1 3 /\nSOF2\n0.2 0\n0.4 0.25\n0.8 0.75 /",
        f"OIL\nGAS\nSWOF\n{OTHER_ROWS}SGOF\n{GAS_ROWS}",
        f"WATER\nGAS\nSWOF\n{OTHER_ROWS}SGWFN\n{GAS_ROWS}",
        f"ENDSCALE\n/\nSCALECRS\nYES /\nSWOF\n{ROWS}/\nREGIONS\nIMBNUM\n1 /",
    ],
)
def test_each_family_of_keywords_gives_the_same_curves(tmp_path, text):
    path = write(tmp_path, text)
    curves = read_relative_permeability(path)
    assert (curves.saturation, curves.wetting, curves.nonwetting) == ((0.2, 0.4, 0.8), (0, 0.25, 0.75), (1, 0.5, 0))
    assert read_capillary_pressure(path, scale=1.0).pressure == (3, 2, 0)
    assert open_tables(path).doubts("Pc", 1) == []


def test_two_tables_keep_the_rows_of_both(tmp_path):
    curves = read_relative_permeability(write(tmp_path, "SWFN\n0.2 0 0\n1 0.8 0 /\nSOF2\n0.3 0\n0.5 0.1\n0.8 1 /"))
    assert curves.saturation == (0.2, 0.5, 0.7, 1)
    assert np.allclose([curves.wetting, curves.nonwetting], [(0, 0.3, 0.5, 0.8), (1, 0.1, 0, 0)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"SWFN\n{WETTING_ROWS}", "no SOF2 to go with SWFN"),
        ("SGOF\n0 0.5 1 0\n0.8 0.2 0 0 /", r"row 2\): krg = 0.2 falls as Sg grows"),
        (f"SWFN\n{ROWS}/\nSOF2\n0 0\n1 1 /", "this row has 4 values. Give 3: Sw, krw and Pc"),
    ],
)
def test_a_fault_is_named_in_the_terms_of_its_keyword(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_relative_permeability(write(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((f"{name}\n0.3 /", name) for name in ("SWL", "SGU", "KRORG", "PCG", "ISWCR", "SWLX-", "IKRWZ", "SWATINIT")),
        *((f"{name}\n1000 0.2 /", name) for name in ("ENPTVD", "ENKRVD", "ENPCVD", "EHYSTR")),
        ("EQUALS\nPORO 0.2 /\n'swcr' 0.3 /\n/", "EQUALS: SWCR"),
        ("COPY\nSWAT SOWCRY /\n/", "COPY: SOWCRY"),
        ("MULTIPLY\nPCW 2 /\n/", "MULTIPLY: PCW"),
        ("OPERATE\nKRO 6* MULTX PORO 2 /\n/", "OPERATE: KRO"),
        ("EQUALREG\nSWU 0.9 1 M /\n/", "EQUALREG: SWU"),
        ("JFUNCR\nWATER 30 /", "JFUNCR"),
        ("SATOPTS\n'HYSTER' /", "SATOPTS: HYSTER"),
        ("SATOPTS\nDIRECT /", "SATOPTS: DIRECT"),
        ("TOLCRIT\n0.01 /", "TOLCRIT"),
    ],
)
def test_whatever_changes_the_curves_is_refused_by_name(tmp_path, text, name):
    with pytest.raises(InputError, match=f"line 7: {name}.* not supported"):
        read_relative_permeability(write(tmp_path, f"PROPS\nSWOF\n{ROWS}/\n{text}"))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("SWOF\n0.2 0 1 1*\n0.8 1 0 1* /", "holds no value, so Pc is 0"),
        (f"WATER\nOIL\nGAS\nSWOF\n{ROWS}/\nSGOF\n{GAS_ROWS}", "those of WATER and OIL alone"),
        (f"SWFN\n{WETTING_ROWS}SGFN\n0.2 0 0\n0.8 1 5 /", "the Pc of SGFN is not used"),
        (f"PROPS\nSWOF\n{ROWS}/\nINCLUDE\n'end_points.inc' /", "end_points.inc"),
    ],
)
def test_a_doubt_about_a_curve_is_told(tmp_path, text, doubt):
    (told,) = open_tables(write(tmp_path, text)).doubts("Pc", 1)
    assert doubt in told


@pytest.mark.parametrize(
    ("header", "pascals"),
    [
        *((f"Sw,Pc{unit}", 1e3) for unit in ("_kPa", " kPa", "/kPa", " / kPa", "-kPa", " in kPa", "KPA", "{kPa}")),
        ('Sw_frac,"Pc, kPa"', 1e3),
        ("Sw,Pc_MPa", 1e6),
        ("Sw,PcPa", 1),
        ("Sw,Pcow_psia", 6894.757),
        ("Sw,capillary_pressure_bar", 1e5),
        ("Sw,Pc_cm_H2O", 98.0665),
        ("Sw,Pc N/m2", 1),
    ],
)
def test_a_unit_in_the_header_is_read_in_any_usual_spelling(tmp_path, header, pascals):
    curve = read_capillary_pressure(write(tmp_path, f"{header}\n0.2,3\n0.8,0", "a.csv"))
    assert curve.pressure == pytest.approx((3 * pascals, 0))


@pytest.mark.parametrize("percent", ["_%", " %", "_pct", " in percent", " (percent)"])
def test_percent_in_the_header_is_converted(tmp_path, percent):
    path = write(tmp_path, f"Sw{percent},krw{percent},kro\n20,0,1\n80,0.5,0", "a.csv")
    curves = read_relative_permeability(path)
    assert (curves.saturation, curves.wetting) == ((0.2, 0.8), (0, 0.005))
