"""Writes the anticline of the `imported_mesh` example as a Gmsh 2.2 text file."""

import math
from itertools import product
from pathlib import Path

COLUMNS, SAND_ROWS, ROWS = 60, 12, 16
LENGTH, HEIGHT, FOLD = 400.0, 40.0, 35.0
GROUPS = ((1, 1, "inlet"), (1, 2, "outlet"), (2, 3, "sand"), (2, 4, "shale"))


def node(column: int, row: int) -> int:
    return 1 + column * (ROWS + 1) + row


def lines() -> list[str]:
    nodes = []
    for column, row in product(range(COLUMNS + 1), range(ROWS + 1)):
        share = column / COLUMNS
        height = FOLD * math.sin(math.pi * share) ** 2 + HEIGHT * row / ROWS
        nodes.append(f"{node(column, row)} {LENGTH * share:.5g} {height:.4g} 0")
    ends = product(((1, 0), (2, COLUMNS)), range(SAND_ROWS))
    elements = [(1, 2, group, group, node(column, row), node(column, row + 1)) for (group, column), row in ends]
    for column, row in product(range(COLUMNS), range(ROWS)):
        a, b, c, d = node(column, row), node(column + 1, row), node(column + 1, row + 1), node(column, row + 1)
        # The shorter diagonal avoids the more obtuse triangles.
        halves = ((a, b, d), (b, c, d)) if column < COLUMNS / 2 else ((a, b, c), (a, c, d))
        group = 3 if row < SAND_ROWS else 4
        elements += [(2, 2, group, group, *half) for half in halves]
    sections = {
        "PhysicalNames": [f'{dim} {tag} "{name}"' for dim, tag, name in GROUPS],
        "Nodes": nodes,
        "Elements": [" ".join(map(str, (number, *element))) for number, element in enumerate(elements, 1)],
    }
    text = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        text += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return text


if __name__ == "__main__":
    target = Path(__file__).resolve().parent.parent / "hmmpetsc" / "examples" / "imported_mesh.msh"
    target.write_text("\n".join(lines()) + "\n")
