"""The source archive, the wheel made from it, and installing outside the checkout with this environment's libraries."""

import json
import os
import shutil
import subprocess
import tarfile
import zipfile

import pytest

import hmmpetsc
from tests.support import ROOT, python

SUFFIXES = (".py", ".toml", ".msh", ".js", ".html", ".typed")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


def test_the_wheel_holds_the_package_and_nothing_else(built):
    with zipfile.ZipFile(built[1]) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    wanted = {path.relative_to(ROOT).as_posix() for path in (ROOT / "hmmpetsc").rglob("*") if path.suffix in SUFFIXES}
    assert names == wanted
    assert {"hmmpetsc/py.typed", "hmmpetsc/report/assets/page.html", "hmmpetsc/examples/imported_mesh.msh"} <= names


def test_the_source_archive_holds_nothing_stray(built):
    with tarfile.open(built[0]) as archive:
        names = [name.split("/")[1:] for name in archive.getnames()]
    files = {".gitignore", "CITATION.cff", "LICENSE", "PKG-INFO", "README.md", "pyproject.toml"}
    assert {parts[0] for parts in names} == files | {"docs", "hmmpetsc", "run", "slurm", "tests"}
    assert not [parts for parts in names if "__pycache__" in parts]


def test_the_citation_names_this_version():
    assert f"\nversion: {hmmpetsc.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def git_url(archive, folder):
    shutil.unpack_archive(archive, folder)
    (repository,) = folder.iterdir()
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Release"]):
        subprocess.run(["git", *command], cwd=repository, env=environment, check=True)
    return f"git+{repository.as_uri()}"


def share_kernels(installed):
    """numba takes its cached machine code for a source file with the same size and time."""
    for source in (ROOT / "hmmpetsc").rglob("*.py"):
        copy = installed / source.relative_to(ROOT)
        if copy.exists() and copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            for cached in (source.parent / "__pycache__").glob(f"{source.stem}.*.nb[ic]"):
                shutil.copy(cached, copy.parent / "__pycache__")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_when_installed(built, tmp_path, source):
    site = tmp_path / "site"
    wanted = built[1] if source == "wheel" else git_url(built[0], tmp_path / "git")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, wanted)
    share_kernels(site)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "timeout": 900}
    assert python("-c", "import hmmpetsc; print(hmmpetsc.__file__)", **outside).stdout.startswith(str(site))
    for ranks in (1, 2):
        python(site / "bin" / "hmmpetsc", "demo", "--ranks", ranks, "--overwrite", **outside)
        summary = json.loads((tmp_path / "five_spot-results" / "summary.json").read_text())
        assert (summary["status"], summary["ranks"]) == ("finished", ranks)
        assert (tmp_path / "five_spot-results" / "report.html").exists()
