"""Runs the fenced `sh` and `python` blocks of the manual, in the order of each page, in an empty folder.

A block whose first line is a comment with a file's name is saved under that name instead.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, python

# Fetching and installing the project have tests of their own, and the suite cannot run itself.
ELSEWHERE = re.compile(r"\s*(git clone\b|cd hmmpetsc\s*(#|$)|run/tests\b|\S*pip install\b)")


def blocks(text):
    return re.findall(r"^```(\w*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def follow(page):
    """Snippets share their variables, as in a notebook."""
    variables = {"__name__": "__main__"}
    for language, code in blocks(page.read_text()):
        if name := re.match(r"# ([\w-]+\.\w+)\n", code):
            Path(name[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), variables)
        elif language == "sh":
            lines = ([part for part in line.split("&&") if not ELSEWHERE.match(part)] for line in code.splitlines())
            subprocess.run(["bash", "-ec", "\n".join(map("&&".join, lines))], check=True)
        else:
            assert language not in ("bash", "shell", "console", "py"), f"mark this block sh or python:\n{code}"


@pytest.fixture
def checkout(tmp_path):
    """With this environment in the place of the one that the launcher would set up."""
    (tmp_path / ".venv").symlink_to(sys.prefix)
    launcher = tmp_path / "run" / "hmmpetsc"
    launcher.parent.mkdir()
    launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m hmmpetsc "$@"\n')
    launcher.chmod(0o755)
    return tmp_path


def run_page(page, checkout, status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PATH": path}
    return python("-m", __spec__.name, page, cwd=checkout, env=environment, status=status, timeout=900)


@pytest.mark.parametrize(
    "page, made",
    [
        ("README.md", ["five_spot-results/report.html", "out/summary.json"]),
        ("docs/tutorial.md", ["five_spot-results/report.html", "channel-results/fine/fine.xdmf", "finer-results"]),
        ("docs/api.md", ["flood-results/report.html", "member0-results", "member1-results"]),
    ],
)
def test_every_command_and_snippet_runs(checkout, page, made):
    assert "warning" not in run_page(ROOT / page, checkout).stderr.lower()
    assert [name for name in made if not (checkout / name).exists()] == []


def test_a_command_that_fails_is_noticed(checkout):
    (checkout / "page.md").write_text("```sh\ngit clone x && cd hmmpetsc\nrun/hmmpetsc no-such-verb\ntrue\n```\n")
    assert "no-such-verb" in run_page(checkout / "page.md", checkout, status=1).stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


if __name__ == "__main__":
    follow(Path(sys.argv[1]))
