import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.case import build_case, limits, load_case
from hmmpetsc.errors import InputError
from tests.case.support import SOLID, TEXT, load, problems, written

REGION = 'rock.region.0.where="x < 5"'
HUGE = "mesh.cells=[2000, 2000]"
ROUGH = 'rock.porosity={formula = "0.1 + x / 100"}'


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        (["rock.porosity=25"], "rock.porosity", "percent"),
        (["rock.porosity=nan"], "rock.porosity", "not a number"),
        (["rock.porosity=true"], "rock.porosity", "found true"),
        (['rock.porosity={formula = "x / 5"}'], "rock.porosity", "in [0, 1], but found 1.9"),
        (['rock.porosity={formula = "0.1 + t"}'], "rock.porosity.formula", "depend on t"),
        (['rock.porosity={formla = "0.1"}'], "rock.porosity.formla", "Did you mean 'formula'"),
        (["rock.porosity.file=nothing.npy"], "rock.porosity.file", "does not exist"),
        (["rock.permeability=-1 mD"], "rock.permeability", "≥ 0"),
        (['rock.permeability={formula = "sin(2 * pi * X)", unit = "mD", period = 1}'], "rock.permeability", "≥ 0"),
        (['rock.permeability={formula = "9**9**9"}'], "rock.permeability.formula", "limit"),
        (["rock.permeability=[[1e-12, 1e-13], [0, 1e-12]]"], "rock.permeability", "not symmetric"),
        (["rock.permeability=[[-1e-12, 0], [0, 1e-12]]"], "rock.permeability", "not positive definite"),
        (
            ['rock.permeability=[[5e-9, {formula = "x / 1e9"}], [{formula = "1e-9 * x"}, 5e-9]]'],
            "rock.permeability",
            "not positive definite at (",
        ),
        (["rock.permeability=[1e-12, 1e-12, 1e-12]"], "rock.permeability", "the mesh is 2D"),
        (
            ['rock.permeability=[{formula = "X / 1e9", period = 1}, {formula = "X / 1e9", period = 2}]'],
            "rock.permeability",
            "different periods",
        ),
        (["rock.porosity.random={shape = [1e6, 1e6], mean = 0.1}"], "rock.porosity.random.shape", "limit"),
        (["rock.residual_saturations=[0.5, 0.5]"], "rock.residual_saturations", "below 1"),
        (["rock.relative_permeability.model=cory"], "rock.relative_permeability.model", "Did you mean 'corey'"),
        (["rock.capillary_pressure.model=linear"], "rock.capillary_pressure.maximum", "missing"),
        ([REGION], "rock.region.0", "changes nothing"),
        (["rock.region.0.porosity=0.1"], "rock.region.0", "group or where or satnum"),
        (['rock.region.0={group = "xmin", porosity = 0.1}'], "rock.region.0.group", "group of boundary faces"),
        (["rock.gravity=[0, -9.81]"], "rock.gravity", "[fluids] has one"),
        (["mesh.cells=[1e9, 4]"], "mesh.cells.0", "limit"),
        (["mesh.cells=[1e5, 1e5]"], "mesh.cells", "limit"),
        (["mesh.cells=[2.5, 4]"], "mesh.cells.0", "whole number"),
        (["mesh.cells=[2, 2, 2]"], "mesh.cells", "2 components"),
        ([*SOLID, "mesh.thickness=2"], "mesh.thickness", "only a 2D"),
        (['initial.saturation={formula = "1.01 * y / 20"}'], "initial.saturation", "found 1.01 at"),
        (["initial.equilibrium.level=0", "fluids.gravity=[0, -9]"], "initial", "only one"),
        (["boundary.0.group=xmaxx"], "boundary.0.group", "'xmax'? Choose from: all, xmin, xmax, ymin, ymax"),
        (["boundary.0.inflow.wetting=0"], "boundary.0", "only one of: pressure, inflow"),
        (['boundary.0.saturation={formula = "t / 86400"}'], "boundary.0.saturation", "in [0, 1]"),
        (["boundary.0.pressure=[[1, 1e5]]"], "boundary.0.pressure", "time 0"),
        (["boundary.0.pressure=[[0, 1], [5, 2], [5, 3]]"], "boundary.0.pressure.2", "must rise"),
        (["well.0.position=[11, 2]"], "well.0.position", "its x is 11 m"),
        (["well.0.rate=-1e-3"], "well.0.rate", "cannot be negative"),
        (["well.0.radius=50"], "well.0.radius", "wider"),
        (['well.1={name = "A", position = [1, 1], radius = 0.1, rate = 0}'], "well.1.name", "own name"),
        (['well.1={name = "B", position = [1, 1], radius = 0.1}'], "well.1", "give `rate`"),
        ([*SOLID, 'well.1={name = "B", path = [[1, 1, 1]], radius = 0.1, rate = 0}'], "well.1.path", "two or more"),
        (["time.step=1e-9"], "time.step", "limit"),
        (["time.end=10 m"], "time.end", "measures length, not time"),
        (["output.every=1 ms"], "output.every", "limit"),
        ([ROUGH, "multiscale.resolution=100000"], "multiscale.resolution", "limit"),
        ([ROUGH, "multiscale.window=[1]"], "multiscale.window", "2 components"),
        (["solver.scheme=kirchhoff_upsilon"], "solver.scheme", "Pc' < 0"),
        (["solver.scheme=kirchhoff", REGION, "rock.region.0.residual_saturations=[0.1, 0]"], "solver.scheme", "2 sets"),
        (
            [HUGE, "solver.scheme=kirchhoff", REGION, "rock.region.0.residual_saturations=[0.1, 0]"],
            "solver.scheme",
            "2 sets",
        ),
        (["adapt={levels = 1, max_vertices = 29}"], "adapt.max_vertices", "30 vertices"),
        (["adapt.levels=1", "estimator.enabled=false"], "adapt.levels", "estimator.enabled"),
        (["time.end"], "--set", "KEY=VALUE"),
        (["well.5.rate=1"], "--set", "from 0 to 1, or A"),
        (["mesh.cells=[1,"], "--set", "not valid TOML"),
        (["well.1.position=[1,"], "--set", "not valid TOML"),
    ],
)
def test_one_fault_gives_one_message(tmp_path, settings, key, words):
    (problem,) = problems(tmp_path, *settings)
    assert problem.replace(" (from --set)", "").startswith((f"{tmp_path}/a.toml: {key}:", f"{tmp_path}/a.toml: {key} "))
    assert words in problem


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["rock.permeability=500"], '"500 mD"'),
        (['rock.permeability={formula = "100 + x"}'], "mD"),
        (["rock.permeability=[[1e-12, 1e-12], [1e-12, 1e-12]]"], "singular"),
        (["fluids.wetting.viscosity=0.5"], '"0.5 cP"'),
        (["fluids.wetting.density=1.02"], "g/cm^3"),
        (["fluids.gravity=[0, 9.81]"], "upward"),
        (["well.0.rate=500"], "m^3/day"),
        (["well.0.pressure=250"], '"250 bar"'),
        (['rock.porosity={formula = "0.1 + x / 100", period = 1}'], "no X, Y or Z"),
        (["multiscale.resolution=8"], "no cell problem"),
        ([ROUGH, "multiscale={enabled = false, two_sided = true}"], "two_sided (from --set): this has no effect"),
        (
            [f"well.{n}={{name = {n}, position = [1, 1], radius = 0.1, rate = {n - 1.5}}}" for n in (1, 2)],
            "well.2.rate (from --set): this well produces too",
        ),
        (["adapt.tolerance=0.1", "estimator.enabled=false"], "estimator.enabled is false"),
        (["adapt.max_vertices=9999"], "adapt.levels is 0"),
        (['rock.porosity={formula = "0.1 + x / 100"}', "multiscale.oversampling=2"], "no cell problem"),
        (["adapt.refiner=bisection"], "adapt.levels is 0"),
        (["estimator={enabled = false, exact_permeability = 1e-12}"], "no effect"),
        (["initial={equilibrium = {level = 1}}"], "no effect"),
    ],
)
def test_warnings(tmp_path, settings, words):
    (warning,) = load(tmp_path, *settings).warnings
    assert words in warning


@pytest.mark.parametrize(
    "settings",
    [
        ["rock.permeability=0", "rock.porosity=0"],
        ["fluids.nonwetting={viscosity = '5000 cP', density = 1.2}"],
        [REGION, 'rock.region.0.porosity={formula = "sqrt(1 - x / 6.1)"}'],
        ['boundary.0.saturation={formula = "x - 9"}'],
        ["solver.scheme=kirchhoff", REGION, "rock.region.0.porosity=0.3"],
        ["solver.scheme=kirchhoff", 'rock.region.0={where = "x < 99", residual_saturations = [0.1, 0]}'],
        ["solver.scheme=kirchhoff_upsilon", 'rock.capillary_pressure={model = "linear", maximum = "1 kPa"}'],
        ["mesh.size=['33 ft', 20]", "well.0.position=['396 in', 0]"],
    ],
)
def test_sound_but_unusual_cases_draw_no_word(tmp_path, settings):
    assert load(tmp_path, *settings).warnings == ()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"10 day"', "10 day", "line 30: .*in quotes"),
        ('"10 day"', "“10 day”", "plain quotes"),
        ("0.2", "0,2", "decimal point"),
        ("0.2", ".2", "both sides"),
        ("0.2", r'{ file = "C:\data\x.npy" }', "in place of"),
        ("0.2", r'{ file = "data\rock.npy" }', "in place of"),
        ("0.2", "0.2\nporosity = 0.3", "once"),
        ("[[well]]", "[well]", r"\[\[well\]\]"),
        ("0.2", "[" * 5000 + "]" * 5000, "limit"),
        ("porosity", "a." * 50_000 + "b", "limit"),
        ("0.2", "9" * 5000, "not valid TOML"),
        ("0.2", "9" * 400, "limit"),
        ("0.2", "0.2 #" + " " * limits.CASE_BYTES, "limit"),
        ("0.2", "1979-05-27", "found 1979-05-27"),
    ],
    ids=lambda text: text[:12],
)
def test_mistyped_files(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"a.toml: .*{words}"):
        load_case(written(tmp_path, TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("array", "words"),
    [(np.full((2, 2), np.nan), "not a number"), (np.ones((2, 2, 2)), "the mesh is 2D"), (np.eye(2) * 1j, "real")],
)
def test_bad_arrays(array, words):
    mapping = tomllib.loads(TEXT)
    mapping["rock"]["porosity"] = array
    with pytest.raises(InputError, match=f"rock.porosity.*{words}"):
        build_case(mapping)


def _slots(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _slots(value)


VALUES = st.recursive(
    st.booleans() | st.integers(-2, 50) | st.floats() | st.sampled_from(["x", "2 m", "1 bar", "shut", "all", ""]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["formula", "file", "model"]), inner),
)


@given(st.data())
def test_any_value_anywhere_is_taken_or_refused_by_key(data):
    mapping = tomllib.loads(TEXT)
    slots = list(_slots(mapping))
    holder, key = slots[data.draw(st.integers(0, len(slots) - 1))]
    holder[key] = data.draw(VALUES)
    try:
        case = build_case(mapping)
    except InputError as error:
        assert all(problem.startswith("case: ") for problem in error.problems)
    else:
        assert build_case(case.document).fingerprint == case.fingerprint


def test_residual_saturations_beside_a_table_have_an_effect_in_a_region_with_a_formula(tmp_path):
    (tmp_path / "curves.csv").write_text("Sw,krw,krn\n0,0,1\n1,1,0\n")
    table = [f"rock.relative_permeability={{file = '{tmp_path}/curves.csv'}}", "rock.residual_saturations=[0.1, 0.1]"]
    region = 'rock.region=[{where = "x < 5", relative_permeability = {model = "corey", exponents = [2, 2]}}]'
    assert "no effect" in load(tmp_path, *table).warnings[0]
    assert load(tmp_path, *table, region).warnings == ()
