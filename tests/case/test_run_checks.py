"""`check` goes by the same rules as a run. tests/cli/test_check.py has the command itself."""

import pytest

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.case.run_checks import RunChecks
from hmmpetsc.errors import InputError
from hmmpetsc.tasks.check import try_set_up
from tests.case.support import SOLID, written
from tests.support import python

# The faces of xmin are 5 m long, and the centres of the middle two are at y = 7.5 and 12.5.
STRIP = 'boundary.1={group = "xmin", where = "9 < y < 11"}'
DEAD = 'rock.region.0={where = "x < 2", permeability = 0}'


def checked(folder, *settings):
    run_checks = RunChecks()
    case = load_case(written(folder), settings, review=run_checks.review)
    if run_checks.needs_set_up:
        try_set_up(case.problem)
    return run_checks


def test_an_inflow_may_cover_a_part_of_a_face_but_a_pressure_may_not(tmp_path):
    assert checked(tmp_path, STRIP, "boundary.1.inflow.wetting=1e-6").counts["boundary.1"] == 2
    with pytest.raises(InputError, match="boundary.1.*selects no boundary face.*centre"):
        checked(tmp_path, STRIP, "boundary.1.pressure=1e5")
    with pytest.raises(InputError, match="boundary.1.*selects no boundary face.*16 points"):
        checked(tmp_path, STRIP, "boundary.1.inflow.wetting=1e-6", "boundary.1.where=y > 99")


def test_the_formula_of_an_inflow_is_tried_just_where_it_is_used(tmp_path):
    checked(tmp_path, STRIP, "boundary.1.where=6 < y < 14", "boundary.1.inflow.wetting.formula=sqrt(y - 6) / 1e6")
    with pytest.raises(InputError, match="no finite value"):
        checked(tmp_path, STRIP, "boundary.1.inflow.wetting.formula=sqrt(y - 10) / 1e6")


def test_rates_balance_if_they_do_to_six_digits(tmp_path):
    def check_with_producers_at(rate):
        producers = [f"well.{n}={{name = {n}, position = [9, {n}], radius = 0.1, rate = {rate}}}" for n in range(1, 7)]
        checked(tmp_path, "boundary=[]", "well.0.rate=1e-3", *producers)

    check_with_producers_at(1.66667e-4)
    with pytest.raises(InputError, match="balance the rates"):
        check_with_producers_at(1.6667e-4)


@pytest.mark.parametrize("dimension", [(), SOLID], ids=["2D", "3D"])
@pytest.mark.parametrize("live_part", ["x < 5 and y < 10", "x < 5 and y > 10", "x > 5 and y < 10", "x > 5 and y > 10"])
def test_a_well_on_a_vertex_is_live_if_any_cell_round_it_is(tmp_path, dimension, live_part):
    rock = ["rock.permeability=0", f'rock.region.0={{where = "{live_part}", permeability = "1 mD"}}']
    # The rock is checked in this way only beside another fault.
    with pytest.raises(InputError, match="time.end") as error:
        checked(tmp_path, "mesh.cells=[2, 2]", *dimension, *rock, "well.0.position=[5, 10]", "time.end=-1")
    assert "dead rock" not in str(error.value)


def test_the_last_region_that_sets_a_property_decides_the_rock_at_a_well(tmp_path):
    checked(tmp_path, DEAD, 'rock.region.1={where = "y < 5", permeability = "1 mD"}')
    with pytest.raises(InputError, match="dead rock"):
        checked(tmp_path, DEAD, 'rock.region.1={where = "y < 5", porosity = 0.3}')


def test_a_dead_well_is_found_beside_a_refused_property(tmp_path):
    with pytest.raises(InputError, match="(?s)rock.permeability.*dead rock"):
        checked(tmp_path, DEAD, "rock.permeability=-1")


def test_reading_and_counting_start_neither_mpi_nor_petsc():
    program = (
        "import sys; from hmmpetsc.case import load_case; from hmmpetsc.case.run_checks import RunChecks\n"
        "load_case(sys.argv[1], review=RunChecks().review)\n"
        "assert not {'mpi4py', 'petsc4py'} & set(sys.modules)"
    )
    python("-c", program, examples.path("five_spot"))
