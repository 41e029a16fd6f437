import json
import re
import runpy
import tomllib
from dataclasses import fields

import jsonschema
import pytest

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.case.containers import tables_within
from hmmpetsc.case.definition import CASE
from tests.case.support import TEXT, load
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


def test_every_key_is_described_in_sentences():
    descriptions = {key.description for table in tables_within(CASE) for key in table.keys}
    is_sentence = re.compile(r"[A-Z]\S*( \S+){3,}\.").fullmatch
    assert [text for text in descriptions if not is_sentence(text)] == []


@pytest.mark.parametrize("name", ["time", "multiscale", "solver", "estimator", "adapt", "output", "checkpoint"])
def test_a_table_of_settings_has_the_fields_of_its_class(tmp_path, name):
    (table,) = (key.kind for key in CASE.keys if key.name == name)
    settings = getattr(load(tmp_path).problem, name)
    assert set(table.key_names) == {field.name for field in fields(settings)}


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_schema_takes_cases_as_written_and_filled_in(validator, path):
    assert validator.is_valid(tomllib.loads(path.read_text(encoding="utf-8")))
    assert validator.is_valid(load_case(path).document)


@pytest.mark.parametrize(("old", "new"), [("porosity", "porosty"), ("0.2", "25"), ("corey", "cory"), ("[5, 4]", "[5]")])
def test_the_schema_refuses_mistakes(validator, old, new):
    assert not validator.is_valid(tomllib.loads(TEXT.replace(old, new)))
