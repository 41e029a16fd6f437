import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.text import read_text
from tests.readers.support import write


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, ending):
    text = "-- porøsitet\nPORO\n0.1 0.2 /\n"
    assert read_text(write(tmp_path, text.replace("\n", ending), encoding=encoding)) == text


def test_typographic_signs_become_plain(tmp_path):
    assert read_text(write(tmp_path, "1e\u22123\xa02\x1a")) == "1e-3 2"


def test_what_is_no_text_file_is_refused(tmp_path, monkeypatch):
    path = write(tmp_path, "\0\0\0\x10FILEHEAD")
    for wrong, message in [(path, "binary"), (tmp_path, "folder"), (tmp_path / "rok.grdecl", "mean rock.grdecl")]:
        with pytest.raises(InputError, match=message):
            read_text(wrong)
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    with pytest.raises(InputError, match="past the limit"):
        read_text(path)
