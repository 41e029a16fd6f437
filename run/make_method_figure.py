"""Draws `docs/pictures/dual-volume.png`: a dual volume, and the windows of a vertex and of an edge."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from hmmpetsc.mesh.box import Box

BRICKS = (4, 3)
VOXELS_PER_BRICK = 8
VERTEX = np.array([1.0, 1.0])
EDGE = np.array([[2.0, 2.0], [3.0, 2.0]])
BLUE = "#0072B2"
VERMILION = "#D55E00"
INK = "#222222"


def triangles() -> np.ndarray:
    """(cells, 3, 2): the corners of the coarse mesh, whose bricks have sides of 1."""
    box = Box(origin=(0.0, 0.0), size=BRICKS, shape=BRICKS)
    return box.corners(np.arange(box.cell_count))


def dual_volume() -> np.ndarray:
    """The outline through the middles of the vertex's edges and the centres of its cells."""
    cells = np.array([corners for corners in triangles() if (corners == VERTEX).all(axis=1).any()])
    neighbours = np.unique(cells.reshape(-1, 2), axis=0)
    neighbours = neighbours[(neighbours != VERTEX).any(axis=1)]
    outline = np.concatenate([cells.mean(axis=1), (neighbours + VERTEX) / 2])
    dx, dy = (outline - VERTEX).T
    return outline[np.argsort(np.arctan2(dy, dx))]


def log_permeability() -> np.ndarray:
    """(y, x): a winding channel in rough rock."""
    x, y = np.meshgrid(*((np.arange(count * VOXELS_PER_BRICK) + 0.5) / VOXELS_PER_BRICK for count in BRICKS))
    in_channel = np.abs(y - 0.6 - 0.5 * x - 0.3 * np.sin(4 * x)) < 0.22
    return 3.0 * in_channel + np.random.default_rng(0).normal(0, 0.45, x.shape)


def draw_mesh(axes, title: str) -> None:
    for corners in triangles():
        axes.add_patch(Polygon(corners, fill=False, edgecolor=INK, linewidth=0.6))
    axes.plot(*VERTEX, "o", color=INK)
    axes.set(title=title, xlim=(-0.05, BRICKS[0] + 0.05), ylim=(-0.05, BRICKS[1] + 0.05), aspect="equal")
    axes.set_axis_off()


def label(axes, text: str, position: tuple[float, float], colour: str = INK) -> None:
    background = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.text(*position, text, color=colour, ha="center", va="center", bbox=background)


def main() -> None:
    picture = Figure(figsize=(10, 4.3), layout="constrained")
    left, right = picture.subplots(1, 2)

    draw_mesh(left, "The coarse mesh: one balance for each dual volume")
    left.add_patch(Polygon(dual_volume(), facecolor=BLUE + "44", edgecolor=BLUE, linewidth=2))
    left.plot(*EDGE.T, "o-", color=VERMILION, linewidth=2.5)
    label(left, "the dual volume D of a vertex", (1.15, 0.17), BLUE)
    label(left, "an edge, with its transmissibility T", (2.5, 2.25), VERMILION)
    left.annotate("", (3, 0.5), (4, 0.5), arrowprops={"arrowstyle": "<->", "color": INK})
    label(left, "H", (3.3, 0.65))

    draw_mesh(right, "The rock: one cell problem for each window")
    right.imshow(log_permeability(), "Greys", origin="lower", extent=(0, BRICKS[0], 0, BRICKS[1]), vmin=-1.5, vmax=7)
    right.add_patch(Polygon(dual_volume(), fill=False, edgecolor=BLUE, linestyle=":", linewidth=1.5))
    right.add_patch(Rectangle(VERTEX - 0.5, 1, 1, fill=False, edgecolor=BLUE, linewidth=2.5))
    right.add_patch(Rectangle(EDGE.mean(axis=0) - 0.5, 1, 1, fill=False, edgecolor=VERMILION, linewidth=2.5))
    right.plot(*EDGE.T, "o-", color=VERMILION, linewidth=1.5)
    label(right, "the vertex's window", (1.0, 0.17), BLUE)
    label(right, "the edge's window", (2.5, 2.7), VERMILION)

    picture.savefig(Path(__file__).resolve().parents[1] / "docs/pictures/dual-volume.png", dpi=100)


if __name__ == "__main__":
    main()
