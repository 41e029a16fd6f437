"""The look of the manual's pictures."""

import matplotlib

from run.testbed.paths import ROOT

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402

PICTURES = ROOT / "docs/pictures"
# Okabe and Ito's colours, which people with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SERIES = (BLUE, ORANGE, GREEN, PURPLE)
INK = "#222222"
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "font.size": 9}


def figure(columns: int, height: float = 3.4):
    """A new picture, and its row of plots. The height is in inches."""
    pyplot.rcParams.update(_STYLE)
    size = (4 * columns + 1, height)
    picture, rows = pyplot.subplots(1, columns, figsize=size, layout="constrained", squeeze=False)
    return picture, rows[0]


def save(picture, name: str) -> None:
    """Replace the manual's picture of this name."""
    PICTURES.mkdir(exist_ok=True)
    picture.savefig(PICTURES / f"{name}.png", dpi=100)
