"""The look of the manual's pictures, and what the studies share in reporting."""

import matplotlib
import numpy as np

from tests.support import ROOT

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402

# Okabe and Ito's colours, which people with colour blindness can tell apart.
SERIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")
INK = "#222222"


def figure(columns: int, height: float = 3.4):
    pyplot.rcParams.update(
        {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "font.size": 9}
    )
    picture, axes = pyplot.subplots(1, columns, figsize=(4 * columns + 1, height), layout="constrained", squeeze=False)
    return picture, axes[0]


def save(picture, name: str) -> None:
    folder = ROOT / "docs/pictures"
    folder.mkdir(exist_ok=True)
    picture.savefig(folder / f"{name}.png", dpi=100)


def rank_correlation(one, other) -> float:
    return float(np.corrcoef(np.argsort(np.argsort(one)), np.argsort(np.argsort(other)))[0, 1])


def table(title: str, header, rows) -> None:
    """Print a Markdown table."""
    lines = [header, ["---"] * len(header), *([f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in rows)]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)
