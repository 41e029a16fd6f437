import argparse
import os

import pytest

from hmmpetsc import examples
from hmmpetsc.cli import check
from hmmpetsc.errors import InputError
from tests.case.support import SOLID, TEXT, written
from tests.support import hmmpetsc

DEAD = 'rock.region.0={where = "x < 2", permeability = 0}'
PRODUCER = 'well.1={name = "B", position = [9, 9], radius = 0.1, rate = -1e-4}'


def run(path, *settings):
    return check.main(argparse.Namespace(case=path, set=settings))


def test_all_problems_are_listed_at_once(tmp_path):
    text = TEXT.replace("porosity", "porosty").replace(
        '"100 mD"', "[[1e-12, 2e-12, 0], [2e-12, 1e-12, 0], [0, 0, 1e-12]]"
    )
    settings = [*SOLID, "fluids.gravity=[0, -9.81]", "boundary.0.where=y > 99", "fluids.wetting.viscosity=2"]
    done = hmmpetsc("check", written(tmp_path, text), *(f"--set={setting}" for setting in settings), status=2)
    lines = done.stderr.splitlines()
    expected = ["2 cP", "Did you mean 'porosity'", "not positive definite", "3 components", "selects no boundary face"]
    assert len(lines) == len(expected)
    assert all(words in line for words, line in zip(expected, lines, strict=True))


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    path = written(tmp_path, TEXT + '[[well]]\nname = "Süd"\nposition = [9, 9]\nradius = 0.1\npressure = "1 bar"\n')
    done = hmmpetsc("check", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "S\\xfcd at" in done.stdout


def test_a_sound_case_is_described(tmp_path, capsys):
    assert run(written(tmp_path), 'rock.region.0={where = "x < 4", porosity = 0.3}') == 0
    text = capsys.readouterr().out
    for words in ("30 vertices, 40 cells", "100 mD", "  16 cells", "4 faces of xmax", "8.64 m^3/day", "can be run."):
        assert words in text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ([DEAD], "well 'A'.* in dead rock"),
        ([*SOLID, 'rock.permeability={formula = "100 * (y > 10)", unit = "mD"}'], "dead rock"),
        (['rock.region.0={where = "x > 1000", porosity = 0.3}'], "rock.region.0.*selects no cell"),
        (["boundary=[]"], "sum to 0.0001 m³/s .its wells: 'A'"),
        (["boundary=[]", PRODUCER, "well.1.rate=[[0, -1e-4], [50, -0.9e-4]]"], "from t = 50 s"),
    ],
)
def test_faults_that_need_the_whole_mesh(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        run(written(tmp_path), *settings)


@pytest.mark.parametrize(
    "settings",
    [
        [DEAD, "well.0.position=[2.2, 2]"],
        [*SOLID, 'rock.porosity={formula = "0.2 * (z > 4)"}'],
        ["boundary=[]", PRODUCER],
        ["boundary=[]", "well.0.pressure=1e7"],
    ],
)
def test_what_only_looks_like_such_a_fault(tmp_path, settings):
    assert run(written(tmp_path), *settings) == 0


def test_a_well_beside_an_imported_mesh():
    with pytest.raises(InputError, match="outside the mesh"):
        run(examples.path("imported_mesh"), PRODUCER.replace("well.1", "well.0"), "well.0.position=[200, 5]")
