"""Rock from Eclipse files in a case: cells without pore volume, and the rock types of SATNUM."""

import numpy as np
import pytest

from hmmpetsc.case import build_case
from hmmpetsc.case.description import describe
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.regions import Regions
from run.testbed import flows

# Four cells of 10 m in a row.
HEAD = "RUNSPEC\nDIMENS\n4 1 1 /\nGRID\n"
PERMX = "PERMX\n4*100 /\n"
TABLES = "PROPS\nSWOF\n0.1 0 1 1\n1 0.1 0 0 /\n0.1 0 1 2\n1 0.2 0 0 /\n0.1 0 1 3\n1 0.3 0 0 /\nREGIONS\n"
CENTRES = np.array([[5.0, 5.0], [15, 5], [25, 5], [35, 5]])
DECK = {"file": "a.DATA"}
SCALES = ["coarse", "fine"]


def load(folder, deck, scale="coarse", cells=(4, 1), other="", **rock):
    """Water flows along the row at 1 cP, under 1 bar."""
    (folder / "a.DATA").write_text(HEAD + deck)
    (folder / "b.grdecl").write_text(f"DIMENS\n4 1 1 /\n{other}")
    corey = {"model": "corey", "exponents": [2, 2]}
    fluid = {"viscosity": "1 cP", "density": 1000}
    tables = {
        "mesh": {"size": [40, 10], "cells": list(cells)},
        "rock": {"permeability": DECK, "porosity": DECK, "relative_permeability": corey, **rock},
        "fluids": {"wetting": fluid, "nonwetting": fluid},
        "initial": {"saturation": 1},
        "boundary": [
            {"group": "xmin", "pressure": "2 bar", "saturation": 1},
            {"group": "xmax", "pressure": "1 bar", "saturation": 1},
        ],
        "time": {"end": "1 day", "step": "1 day"},
        "solver": {"scale": scale},
    }
    return build_case(tables, folder)


def at_centres(case, name):
    """The value of a property that each of the four cells has."""
    regions = Regions(case.problem.mesh, case.problem.rocks)
    return [regions.given(name)[choice] for choice in regions.choice(regions.membership_at(CENTRES), name)]


def millidarcies(case):
    tensors = at_centres(case, "permeability")
    return [
        round(tensor.at(centre[None])[0, 0, 0] / MILLIDARCY) for tensor, centre in zip(tensors, CENTRES, strict=True)
    ]


def tables_of_cells(case):
    """By krw at Sw = 1, which Pc at the dry end must agree with."""
    by_kr = [round(10 * curve.wetting[-1]) for curve in at_centres(case, "relative_permeability")]
    by_pc = [round(curve.pressure[0] / 1e5) for curve in at_centres(case, "capillary_pressure")]
    assert by_kr == by_pc
    return by_kr


def with_satnum(folder, regions, grid="", **options):
    deck = f"{PERMX}PORO\n4*0.2 /\n{grid}{TABLES}{regions}"
    return load(folder, deck, **{"relative_permeability": DECK, "capillary_pressure": DECK, **options})


ZERO = "PORO\n0.2 0 0.2 0.2 /\n"
OTHER = {"file": "b.grdecl"}


@pytest.mark.parametrize(
    ("deck", "options", "expected"),
    [
        (PERMX + ZERO, {}, [100, 0, 100, 100]),
        (PERMX + ZERO, {"permeability": {**DECK, "minimum": "1 mD"}}, [100, 0, 100, 100]),
        (PERMX + ZERO, {"permeability": [DECK, {**DECK, "key": "PERMX"}]}, [100, 0, 100, 100]),
        (PERMX + ZERO, {"porosity": {**DECK, "minimum": 0.01}}, [100] * 4),
        (PERMX + ZERO, {"porosity": 0.2}, [100] * 4),
        (PERMX + ZERO, {"region": [{"where": "x < 20", "porosity": 0.1}]}, [100] * 4),
        (PERMX + ZERO, {"region": [{"where": "x < 20", "permeability": "5 mD"}]}, [5, 0, 100, 100]),
        (PERMX, {"porosity": OTHER, "other": ZERO}, [100, 0, 100, 100]),
        (PERMX, {"porosity": np.array([[0.2], [0], [0.2], [0.2]])}, [100, 0, 100, 100]),
        (ZERO, {"permeability": "100 mD"}, [100, 0, 100, 100]),
        ("PORO\n4*0.2 /\nACTNUM\n1 0 1 1 /\n", {"permeability": OTHER, "other": PERMX}, [100, 0, 100, 100]),
    ],
)
def test_cells_without_pore_volume_pass_no_flow(tmp_path, deck, options, expected):
    case = load(tmp_path, deck, **options)
    assert millidarcies(case) == expected
    assert case.warnings == ()


@pytest.mark.parametrize("inactive", ["ACTNUM\n1 0 1 1 /", "NTG\n1 0 1 1 /"])
def test_a_cell_that_the_permeability_makes_inactive_has_no_pores(tmp_path, inactive):
    case = load(tmp_path, PERMX + inactive, porosity=OTHER, other="PORO\n4*0.2 /")
    assert case.problem.rocks[0].porosity.at(CENTRES).tolist() == [0.2, 0, 0.2, 0.2]


@pytest.mark.parametrize(
    ("deck", "options", "warning"),
    [
        (ZERO, {"permeability": {"formula": "1 + x", "unit": "mD"}}, "formula still passes flow"),
        (PERMX + "ACTNUM\n1 0 1 1 /", {"porosity": 0.2}, "1 cells are inactive"),
        (PERMX + "NTG\n4*0.5 /", {"porosity": OTHER, "other": "PORO\n4*0.2 /"}, "NTG multiplies only one"),
    ],
)
def test_rock_that_cannot_be_made_consistent_draws_a_warning(tmp_path, deck, options, warning):
    (told,) = load(tmp_path, deck, **options).warnings
    assert warning in told


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("regions", "expected"),
    [
        ("SATNUM\n1 2 3 2 /", [1, 2, 3, 2]),
        ("SATNUM\n4*2 /", [2] * 4),
        ("EQUALS\nSATNUM 3 2 3 /\n/", [1, 3, 3, 1]),
        ("BOX\n4 4 1 1 1 1 /\nSATNUM\n2 /\nENDBOX", [1, 1, 1, 2]),
        ("FACIES\n3 3 2 2 /\nCOPY\nFACIES SATNUM /\n/", [3, 3, 2, 2]),
    ],
)
def test_satnum_picks_the_table_of_each_cell(tmp_path, scale, regions, expected):
    case = with_satnum(tmp_path, regions, scale=scale)
    assert tables_of_cells(case) == expected
    assert case.warnings == ()
    assert any("by SATNUM" in line for line in describe(case, {})) == (len(set(expected)) > 1)


def test_regions_and_named_tables_override_satnum(tmp_path):
    def region(where, curves):
        return {"where": where, "relative_permeability": curves, "capillary_pressure": curves}

    third = {**DECK, "table": 3}
    satnum = "SATNUM\n1 2 1 2 /"
    assert tables_of_cells(with_satnum(tmp_path, satnum, region=[region("x > 20", third)])) == [1, 2, 3, 3]
    named = {"relative_permeability": third, "capillary_pressure": third}
    assert tables_of_cells(with_satnum(tmp_path, satnum, **named)) == [3] * 4
    assert tables_of_cells(with_satnum(tmp_path, satnum, **named, region=[region("x > 20", DECK)])) == [3, 3, 1, 2]


@pytest.mark.parametrize("scale", SCALES)
def test_a_case_that_spells_out_its_rock_types_keeps_its_checkpoints(tmp_path, scale):
    second = {**DECK, "table": 2}
    region = [{"satnum": {**DECK, "value": 2}, "relative_permeability": second, "capillary_pressure": second}]
    first = {"relative_permeability": {**DECK, "table": 1}, "capillary_pressure": {**DECK, "table": 1}}
    named, unnamed = (with_satnum(tmp_path, "SATNUM\n1 2 1 2 /", scale=scale, region=region, **k) for k in (first, {}))
    assert named.fingerprint == unnamed.fingerprint


def test_an_inactive_cell_takes_the_type_of_its_neighbour(tmp_path):
    assert tables_of_cells(with_satnum(tmp_path, "SATNUM\n2 3 3 0 /", grid="ACTNUM\n3*1 0 /\n")) == [2, 3, 3, 3]


def test_a_mesh_that_is_too_coarse_for_satnum_draws_a_warning(tmp_path):
    # The centres of the two triangles lie in the second and the third cell.
    case = with_satnum(tmp_path, "SATNUM\n3 1 1 1 /", cells=(1, 1), capillary_pressure={**DECK, "table": 1})
    assert "% of the rock gets the curves of another table, and no cell has table 3" in case.warnings[0]
    assert float(case.warnings[0].split(" %")[0].split()[-1]) == pytest.approx(25, abs=1)
    assert tables_of_cells(with_satnum(tmp_path, "SATNUM\n3 1 1 1 /", cells=(1, 1), scale="fine")) == [3, 1, 1, 1]


def test_the_windows_see_a_satnum_whose_capillary_pressures_differ(tmp_path):
    assert with_satnum(tmp_path, "SATNUM\n3 1 1 1 /", cells=(1, 1)).warnings == ()


def test_several_tables_without_satnum_draw_a_warning(tmp_path):
    assert "3 tables and no SATNUM" in with_satnum(tmp_path, "").warnings[0]


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ("SATNUM\n1 2 3 4 /", "SATNUM names table 4, but there are only 3"),
        ("SATNUM\n1 2 0 2 /", "SATNUM is below 1 in 1 active cells"),
        ("INCLUDE\n'types.inc' /", "types.inc.*name it with `table`"),
        ("EQUALREG\nSATNUM 2 1 M /\n/", "EQUALREG.*name it with `table`"),
    ],
)
def test_a_satnum_that_cannot_be_followed_is_refused(tmp_path, regions, message):
    with pytest.raises(InputError, match=message):
        with_satnum(tmp_path, regions)


@pytest.mark.parametrize(("scale", "first_length"), [("coarse", 20), ("fine", 25)])
def test_a_run_has_the_rate_of_its_rock_types_in_series(tmp_path, scale, first_length):
    """At the fine scale, the upstream cell's kr holds as far as the next cell's centre."""
    case = with_satnum(tmp_path, "SATNUM\n1 1 3 3 /", scale=scale)
    darcy_rate = 100 * MILLIDARCY * 10 * 1e5 / 1e-3 / (first_length / 0.1 + (40 - first_length) / 0.3)
    produced = flows.simulate(case.problem).history["wetting_out"][-1]
    assert produced == pytest.approx(darcy_rate * 86400, rel=1e-5)
