"""Forms in which people write decks, against the values that Flow takes from them."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from tests.readers.support import MD, in_file_order, write

COLUMN = "DIMENS\n1 1 3 /\n"
SIZES = "DX\n3*10 /\nDY\n3*10 /\nDZ\n3*2 /\n"
ROCK = "PERMX\n1 2 3 /\nPORO\n3*0.2 /\n"


def column(folder, text, key="PERMX", **options):
    return in_file_order(write(folder, COLUMN + text), key, **options).ravel().tolist()


def loaded(folder, text, key="PERMX", **options):
    return read_grid(GridRequest(write(folder, COLUMN + text), key, origin=(0, 0, 0), **options), None, None)


@pytest.mark.parametrize(
    "text",
    [
        *(f"PERMX {remark}\n2 4 6 /" for remark in ("from logs", "2019 logs", "(mD)", "kv/kh", "PERMEABILITY", "===")),
        "NOECHO be quiet\nPERMX 2 4\n6 /",
        "NOECHO PERMX\n2 4 6 /",
        "RPTRUNSP\nGRID\nPERMX\n2 4 6 /",
        f"{ROCK}MULTIPLY to match kv/kh\nPERMX 2 /\n/",
        f"{ROCK}MULTIPLY PERMX 2 /\n/",
        f"{ROCK}SKIP300\nMULTIPLY\nPERMX 2 /\n/\nENDSKIP",
        f"{ROCK}MULTIPLY\nPERMX 2 /\nSKIP\nPERMX 5 /\nENDSKIP\n/",
        f"{ROCK}OPERATE\nPERMX 6* MULTA PERMX 2 /\n/",
        f"{ROCK}PATHS\n'MY-DIR' 'a-b' /\n/\nINCLUDE\n'$MY-DIR/twice.inc' /",
        f"{ROCK}PATHS\n'MY' 'a' /\n/\nINCLUDE\n'$MY-b/twice.inc' /",
        "BCCON\n1 1 1 1 1 1 3 X- /\n2 1 1 1 1 1 3 X /\n/\nMULTNUM\n3*2 /\nPERMX\n2 4 6 /",
        "PERMX\n2 1 6 /\nBOX\n1 1 1 1 2 2 /\nBOX\n/\nEQUALS\nPERMX 4 /\n/",
    ],
)
def test_ordinary_forms_are_read(tmp_path, text):
    write(tmp_path, "MULTIPLY\nPERMX 2 /\n/", "a-b/twice.inc")
    assert column(tmp_path, text) == [2, 4, 6]


def test_the_top_layer_fills_only_the_cells_that_get_no_value(tmp_path):
    top = "BOX\n1 1 1 1 1 1 /\nPERMX\n5 /\nPORO\n0.1 /\nBOX\n1 1 1 1 2 2 /\nPERMX\n7 /\n"
    assert column(tmp_path, top) == [5, 7, 5]
    assert column(tmp_path, top, "PORO") == [0.1] * 3
    assert "1 cells have no value, and take that of the top layer" in loaded(tmp_path, top).notices[0]
    assert loaded(tmp_path, top + "BOX\n1 1 1 1 3 3 /\nPERMX\n9 /").notices == ()


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("DX\n10 /\nDZ\n1 2 /", (10, 5)),
        ("DXV\n10 /\nDZV\n1 2 2 /\nDX\n3*4 /", (4, 5)),
        ("DXV\n10 /\nDZV\n1 2 2 /\nMULTIPLY\nDX 2 /\nDZ 3 4* 1 1 /\n/", (20, 7)),
        ("DX\n3*4 /\nDXV\n10 /\nDZV\n1 2 2 /", (10, 5)),
        ("GRIDUNIT\nCM /\nDXV\n100 /\nDZV\n3*100 /\nGRIDUNIT\nMETRES /", (1, 3)),
    ],
)
def test_cell_sizes_follow_the_keywords_in_order(tmp_path, text, sizes):
    result = loaded(tmp_path, f"{ROCK}{text}")
    assert (result.grid.edges[0][-1], result.grid.edges[2][-1]) == pytest.approx(sizes)
    assert any("GRIDUNIT has no effect" in notice for notice in result.notices) == ("GRIDUNIT" in text)


@pytest.mark.parametrize(("tops", "is_noted"), [("3*900", True), ("900 910 920", True), ("900 902 904", False)])
def test_layers_are_stacked_under_the_first(tmp_path, tops, is_noted):
    result = loaded(tmp_path, f"{SIZES}{ROCK}TOPS\n{tops} /", layers=(2, 3))
    assert result.grid.edges[2].tolist() == [0, 2, 4]
    assert result.grid.source.top_depth == 902
    assert any("stacked" in notice for notice in result.notices) == is_noted


@pytest.mark.parametrize(
    ("edit", "porosity"),
    [
        ("MULTPV\n3*0.5 /", [0.2, 0.1, 0.1]),
        ("EQUALS\nMULTPV 0.5 /\n/", [0.2, 0.1, 0.1]),
        ("MULTIPLY\nPORV 0.5 4* 1 1 /\n/", [0.2, 0.2, 0.2]),
        ("PORV\n20 40 60 /\nMULTPV\n3*2 /", [0.2, 0.4, 0.6]),
    ],
)
def test_the_edit_section_builds_on_the_grid_section(tmp_path, edit, porosity):
    assert column(tmp_path, f"GRID\n{SIZES}{ROCK}MULTPV\n2 1 1 /\nEDIT\n{edit}", "PORO") == pytest.approx(porosity)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("GRID\nMULTZ\n0 0 1 /\nEDIT\nMULTZ\n3*1 /", "line 14: MULTZ: MULTZ scales the flow"),
        ("EDIT\nADD\nDEPTH 5 /\n/", "an edit of DEPTH"),
        ("GRIDUNIT\nFEET /\nACTNUM\n1 0 1 /\nPINCH\n2.5 /", "PINCH: joins layers"),
        ("NTG\n1 0 1 /\nPINCH\n2.5 /", "PINCH: joins layers"),
        ("PORO\n0.2 0 0.2 /\nPINCH\n2.5 /", "PINCH: joins layers"),
    ],
)
def test_what_changes_the_flow_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        column(tmp_path, f"{SIZES}{ROCK}{text}", porosity="other")


def test_the_threshold_of_pinch_is_in_the_unit_of_the_grid(tmp_path):
    assert column(tmp_path, f"{SIZES}{ROCK}GRIDUNIT\nFEET /\nACTNUM\n1 0 1 /\nPINCH\n1.5 /") == [1, 0, 3]


@pytest.mark.parametrize(
    "zero", ["PORO\n0.2 0 0.2 /", "NTG\n1 0 1 /", "MULTPV\n1 0 1 /", "EDIT\nEQUALS\nPORV 0 4* 2 2 /\n/"]
)
def test_a_cell_without_pore_volume_is_inactive(tmp_path, zero):
    text = f"{SIZES}{ROCK}PERMZ\n3*7 /\n{zero}"
    assert column(tmp_path, text, "PERMZ") == [7, 0, 7]
    assert column(tmp_path, text, "PERMZ", porosity="minimum") == [7, 7, 7]


@pytest.mark.parametrize(("head", "porosity", "corner"), [("", None, 5), ("", "own", 0), ("GRID\n", None, 0)])
def test_a_lone_zero_porosity_in_an_export_is_never_passed_over_in_silence(tmp_path, head, porosity, corner):
    path = write(tmp_path, f"DIMENS\n2 2 1 /\n{head}PERMX\n4*5 /\nPORO\n0 3*0.2 /")
    result = read_permeability(GridRequest(path, porosity=porosity), None, None)
    assert result.tensor.entries[0][0].values[0, 0] == pytest.approx(corner * MD, abs=1e-30)
    assert any("--zero-porosity" in notice for notice in result.notices) == (corner > 0)


def test_a_mark_for_no_data_survives_the_net_to_gross_ratio(tmp_path):
    porosity = column(tmp_path, "PORO\n0.2 -999 0.2 /\nNTG\n3*0.5 /", "PORO", minimum=0.01)
    assert np.allclose(porosity, [0.1, 0, 0.1])
