import argparse

import pytest

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.cli import init
from hmmpetsc.errors import InputError


@pytest.mark.parametrize("name", examples.NAMES)
def test_a_copy_is_the_same_case_and_draws_no_warning(tmp_path, name):
    assert init.main(argparse.Namespace(name=name, folder=tmp_path / "my case")) == 0
    copy = load_case(tmp_path / "my case" / f"{name}.toml")
    assert (copy.fingerprint, copy.warnings) == (load_case(examples.path(name)).fingerprint, ())


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "imported_mesh.toml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init.main(argparse.Namespace(name="imported_mesh", folder=tmp_path))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_folder_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        init.main(argparse.Namespace(name="five_spot", folder=tmp_path / "file"))
