"""Puts the page together from its template, its scripts and a run's data."""

import json
from importlib.util import find_spec
from pathlib import Path

from hmmpetsc.core.files import partial, removed_on_failure
from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.content import gather
from hmmpetsc.results import layout
from hmmpetsc.results.reader import Results

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("draw.js", "maps.js", "curves.js", "page.js")


def write_report(folder: Path, problem: Problem | None = None) -> Path:
    """Call on one rank. Without `problem`, the folder's case is read again."""
    content = gather(Results(folder), problem)
    # With no "<" in the data, no name in it can close the script element.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    scripts = [_plotly(), f"const DATA = {data};".encode(), *((_ASSETS / name).read_bytes() for name in _SCRIPTS)]
    head, tail = (_ASSETS / "page.html").read_bytes().split(b"<!-- scripts -->")
    path = folder / layout.REPORT
    with removed_on_failure(partial(path)):
        with partial(path).open("wb") as file:
            file.write(head)
            for script in scripts:
                file.writelines((b"<script>", script, b"</script>\n"))
            file.write(tail)
        partial(path).replace(path)
    return path


def _plotly() -> bytes:
    """The library's JavaScript. Importing its Python would cost more than the whole report."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("the report needs the package plotly. Install it, or set output.report = false")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
