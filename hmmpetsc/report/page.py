"""Putting the page together from its template, its scripts and a run's data."""

import json
from importlib.util import find_spec
from pathlib import Path

from hmmpetsc.core.files import replacing
from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.content import page_content
from hmmpetsc.report.packing import PageData
from hmmpetsc.results import layout
from hmmpetsc.results.reader import Results

_ASSETS = Path(__file__).with_name("assets")
_SCRIPT_NAMES = (
    "text.js",
    "packing.js",
    "plot.js",
    "images.js",
    "traces.js",
    "maps.js",
    "curves.js",
    "laminae.js",
    "page.js",
)
"""They share one global scope, and each may use those before it."""
_PLACE_OF_SCRIPTS = b"<!-- scripts -->"


def write_report(folder: Path, problem: Problem | None = None) -> Path:
    """Write the report of a results folder into it, and return the file's path. Call it on one rank.

    `problem` is the one that was run. Without it, the folder's case is read again.
    """
    content = page_content(Results(folder), problem)
    scripts = [_plotly_script(), _data_script(content)]
    scripts += [(_ASSETS / name).read_bytes() for name in _SCRIPT_NAMES]
    template = (_ASSETS / "page.html").read_bytes()
    before_scripts, after_scripts = template.split(_PLACE_OF_SCRIPTS)

    path = folder / layout.REPORT
    with replacing(path) as temporary:
        with temporary.open("wb") as file:
            file.write(before_scripts)
            for script in scripts:
                file.writelines((b"<script>", script, b"</script>\n"))
            file.write(after_scripts)
    return path


def _data_script(content: PageData) -> bytes:
    """The script that gives the others the constant DATA."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    # With no "<" in the data, no name in it can close the script element.
    text = text.replace("<", "\\u003c")
    return f"const DATA = {text};".encode()


def _plotly_script() -> bytes:
    """Plotly's JavaScript, from its Python package. Importing that package would cost more than the whole report."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("the report needs the package plotly. Install it, or set output.report = false")
    package_folder = Path(package.origin).parent
    return (package_folder / "package_data" / "plotly.min.js").read_bytes()
