"""The commented cases that `demo` runs and `init` copies. None needs data from outside."""

from pathlib import Path

from hmmpetsc.errors import InputError

NAMES = (
    "five_spot",
    "two_scale",
    "infiltration",
    "gravity_3d",
    "imported_mesh",
    "adaptive_front",
    "cross_bedding",
    "cross_bedding_3d",
)


def path(name: str) -> Path:
    """The example's case file."""
    if name not in NAMES:
        raise InputError(f"there is no example {name!r}. Choose from: {', '.join(NAMES)}")
    return Path(__file__).with_name(f"{name}.toml")


def files(name: str) -> list[Path]:
    """The case file and those that it reads."""
    return sorted(path(name).parent.glob(f"{name}.*"))
