import json
import runpy
import tomllib

import jsonschema
import pytest

from hmmpetsc import examples
from hmmpetsc.case import load_case
from tests.case.support import TEXT
from tests.support import ROOT, SHARED_CASES

CASES = [*map(examples.path, examples.NAMES), *SHARED_CASES]


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((ROOT / "docs" / "case.schema.json").read_text(encoding="utf-8"))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schema_and_the_page_are_current():
    for name, make in runpy.run_path(str(ROOT / "run" / "make_case_reference.py"))["FILES"].items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == make(), "run run/make_case_reference.py"


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_schema_takes_cases_as_written_and_filled_in(validator, path):
    assert validator.is_valid(tomllib.loads(path.read_text(encoding="utf-8")))
    assert validator.is_valid(load_case(path).document)


@pytest.mark.parametrize(("old", "new"), [("porosity", "porosty"), ("0.2", "25"), ("corey", "cory"), ("[5, 4]", "[5]")])
def test_the_schema_refuses_mistakes(validator, old, new):
    assert not validator.is_valid(tomllib.loads(TEXT.replace(old, new)))
