"""Where the checkout and the reference data are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("HMMPETSC_DATA", ROOT.parent / "shared")).resolve()
"""It is not part of the repository. It holds the folders `cases`, `data` and `reference`."""
SPE10 = DATA / "data/spe10/model2.npz"
"""The arrays `kx` and `kz` in mD, and `phi`, each indexed [layer, y, x]."""


def reference_case(name: str) -> Path:
    return DATA / "cases" / f"{name}.toml"
