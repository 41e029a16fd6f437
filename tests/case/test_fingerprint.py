"""Checkpoints hold the fingerprint, so it must cover every field that matters, and must never change."""

from dataclasses import fields, is_dataclass
from typing import get_args, get_type_hints

import numpy as np
import pytest

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.case.fingerprint import TAGS
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.fields import Constant, Field, Grid
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.settings import MultiscaleSettings
from tests.case.support import SOLID, load

LEFT_OUT = {MultiscaleSettings: {"cache", "calibrate"}, Grid: {"active", "source"}}
"""The fields that change no result."""


def dataclasses_within(hint):
    """Those that a value of this type can be or hold."""
    if hint is Field:
        yield from (Constant, Grid)  # The third kind of field, a Formula, goes in by its text.
    elif isinstance(hint, type) and is_dataclass(hint):
        yield hint
        hints = get_type_hints(hint)
        for field in fields(hint):
            yield from dataclasses_within(hints[field.name])
    else:
        for argument in get_args(hint):
            yield from dataclasses_within(argument)


def test_every_class_that_can_reach_a_fingerprint_has_tags():
    assert set(dataclasses_within(Box | LayeredBox | Rock | MultiscaleSettings)) == set(TAGS)


@pytest.mark.parametrize("tagged_class", TAGS, ids=lambda tagged_class: tagged_class.__name__)
def test_every_field_has_a_tag(tagged_class):
    names = {field.name for field in fields(tagged_class)} - LEFT_OUT.get(tagged_class, set())
    assert sorted(field.attribute for field in TAGS[tagged_class].fields) == sorted(names)


def test_a_formula_has_no_field_that_the_digest_misses():
    assert [field.name for field in fields(Formula) if field.compare] == ["text", "scale", "period"]


# These are what release 0.1.0 gives.
PINNED = {
    "box": ("9e63c391d4e5daa858dcb0ffbc2ae47b", []),
    "solid": ("40ecf67f55cab0b22f10fe4a72588f89", [*SOLID, "mesh.origin=[0, 0, -5]"]),
    "corey": (
        "a360b4045bd994e709fe8c4e3aea0695",
        [
            "mesh.thickness=2",
            "rock.relative_permeability.endpoints=[0.5, 1]",
            'rock.capillary_pressure={model = "linear", maximum = "1 kPa"}',
            "solver.scheme=kirchhoff",
        ],
    ),
    "brooks_corey": (
        "af2dcdd657a6cd27efe3c7e5c1449fa1",
        [
            'rock.relative_permeability={model = "brooks_corey", index = 2}',
            'rock.capillary_pressure={model = "brooks_corey", index = 2, entry = "1 kPa"}',
            "rock.residual_saturations=[0.1, 0.2]",
        ],
    ),
    "van_genuchten": (
        "1e34d141cdb7f79fd82cf596928a65eb",
        [
            'rock.relative_permeability={model = "van_genuchten", n = 3}',
            'rock.capillary_pressure={model = "van_genuchten", n = 3, alpha = 1e-3}',
        ],
    ),
    "tables": (
        "d88e4a6a3d81b8464c38af4651d9cc7e",
        ["rock.relative_permeability={file = 'swof.inc'}", "rock.capillary_pressure={file = 'swof.inc', unit = 'bar'}"],
    ),
    "grids": (
        "63b988c30b93c384c326195d966b3292",
        [
            "rock.permeability={file = 'grid.npy', unit = 'mD'}",
            "rock.region.0={satnum = {file = 'grid.npy', value = 2}, where = 'y < 9', porosity = 0.3}",
        ],
    ),
    "two_scale": (
        "c99f12d726b7bed19e729a8f30bd919c",
        [
            'rock.permeability={formula = "2 + sin(2 * pi * X)", unit = "mD", period = "1 mm"}',
            "multiscale={window = 0.002, oversampling = 2, resolution = 8, boundary = 'neumann'}",
            "multiscale.sampling=3",
            "multiscale.two_sided=true",
            "estimator.enabled=false",
        ],
    ),
}


@pytest.mark.parametrize(("expected", "settings"), PINNED.values(), ids=PINNED)
def test_fingerprints_stay_as_released(tmp_path, monkeypatch, expected, settings):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "swof.inc").write_text("SWOF\n0.2 0 1 2\n0.5 0.2 0.3 1\n0.9 1 0 0 /\n")
    np.save(tmp_path / "grid.npy", [[1.0, 2.0], [3.0, 4.0]])
    assert load(tmp_path, *settings).fingerprint == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [("imported_mesh", "79f001cccd0c30100c1f0a28349be254"), ("five_spot", "dbeb75f48715536df74b5a90f9b59f53")],
)
def test_an_imported_mesh_and_random_rock_stay_as_released(name, expected):
    assert load_case(examples.path(name)).fingerprint == expected
