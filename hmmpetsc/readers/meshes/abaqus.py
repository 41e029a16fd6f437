"""Abaqus input files. meshio's reader puts sets on the wrong blocks, and knows few of the element types."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.raw import Block, RawMesh
from hmmpetsc.readers.text import excerpt, read_text

# A family of element types, with its count of nodes, and the shape that each count stands for.
_FAMILIES = (
    (r"[A-Z]*3D(\d+)", {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}),
    (r"[A-Z]*3D(\d+)", dict.fromkeys((8, 20, 27), "hexahedron")),
    (
        r"(?:CP[ES]G?|D?CAX|[A-Z]*2D|D?S|STRI|[MR]3D)(\d)",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
)
_LINES = {r"T[23]D2|B[23][13]|R2D2": 2, r"T[23]D3|B[23]2": 3}
# Abaqus' S1, S2, ... as positions in `raw.SIDES`.
_SIDES = {
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (3, 0, 1, 2),
    "pyramid": (4, 0, 1, 2, 3),
    "wedge": (3, 4, 0, 1, 2),
    "hexahedron": (4, 5, 0, 1, 2, 3),
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


def read_abaqus(path: Path) -> RawMesh:
    model = _Model()
    for keyword, options, body in _cards(path, path.parent, []):
        model.take(keyword, options, body)
    return model.mesh()


def _cards(path: Path, folder: Path, included: list[Path]) -> Iterator[tuple[str, dict[str, str], str]]:
    text = re.sub(r"\n[ \t]*\*\*[^\n]*", "", "\n" + read_text(path))
    for card in re.split(r"\n[ \t]*\*", text)[1:]:
        line, _, body = card.partition("\n")
        keyword, *words = (word.strip() for word in line.split(","))
        options = {key.strip().upper(): value.strip('" ') for key, _, value in (word.partition("=") for word in words)}
        if "INPUT" not in options:
            yield keyword.upper(), options, body
        elif keyword.upper() != "INCLUDE":
            yield keyword.upper(), options, read_text(folder / options["INPUT"])
        elif (other := folder / options["INPUT"]) in included or len(included) >= 8 * limits.INCLUDE_DEPTH:
            raise InputError(f"*INCLUDE of {other.name} is repeated, or one too many. Include each file once.")
        else:
            included.append(other)
            yield from _cards(other, folder, included)


def _shape(name: str) -> tuple[str, int]:
    for pattern, count in _LINES.items():
        if re.match(pattern, name):
            return "line", count
    for pattern, shapes in _FAMILIES[2:] if name.startswith(("M3D", "R3D")) else _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(f"the element type {excerpt(name)} is not supported. Use plain continuum elements.")


def _words(body: str) -> list[str]:
    return body.replace(",", " ").split()


@dataclass
class _Model:
    nodes: list[Floats] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    """Each row begins with the element's own number, as does each of `nodes`."""
    sets: dict[str, dict[str, list[Ints]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    surfaces: list[tuple[str, Ints, int]] = field(default_factory=list)
    instances: int = 0

    def take(self, keyword: str, options: dict[str, str], body: str) -> None:
        self.instances += keyword == "INSTANCE"
        if keyword in _GENERATORS or (keyword in ("INSTANCE", "SYSTEM") and body.strip()) or self.instances > 1:
            raise InputError(f"*{keyword} makes or moves nodes, which is not supported. Write the model without parts.")
        if keyword == "NODE" and body.strip():
            self.nodes.append(np.loadtxt(body.replace(",", " ").split("\n"), ndmin=2)[:, :4])
            self._add("NSET", options, self.nodes[-1][:, 0].astype(np.int64))
        elif keyword == "ELEMENT":
            shape, count = _shape(options.get("TYPE", "").upper())
            rows = np.array(_words(body), dtype=np.int64).reshape(-1, count + 1)
            self.elements.append((shape, rows[:, [0, 1, -1]] if shape == "line" else rows))
            self._add("ELSET", options, rows[:, 0])
        elif keyword in ("NSET", "ELSET"):
            self._add(keyword, options, _generated(body) if "GENERATE" in options else self._members(keyword, body))
        elif keyword == "SURFACE":
            for members, side in re.findall(r"(?im)^\s*([^,\n]+),\s*S(\d)", body):
                self.surfaces.append((options["NAME"], self._members("ELSET", members), int(side) - 1))

    def mesh(self) -> RawMesh:
        if not self.nodes:
            raise InputError("there is no *NODE in this file. Export the mesh again.")
        table = np.concatenate(self.nodes)
        numbers, first = np.unique(table[:, 0].astype(np.int64), return_index=True)
        if len(numbers) < len(table):
            raise InputError("node numbers repeat, as in a model of several parts. Write the model without parts.")

        def rows_of(nodes: Ints) -> Ints:
            return np.where(np.isin(nodes, numbers), np.searchsorted(numbers, nodes), -1)

        cell_sets = {name: np.concatenate(parts) for name, parts in self.sets["ELSET"].items() if name[:1] != "_"}
        blocks = []
        for shape, rows in self.elements:
            groups = {name: np.flatnonzero(np.isin(rows[:, 0], members)) for name, members in cell_sets.items()}
            blocks.append(block := Block(shape, rows_of(rows[:, 1:]), groups))
            for name, members, side in self.surfaces:
                if len(found := np.flatnonzero(np.isin(rows[:, 0], members))) and shape in _SIDES:
                    blocks.append(block.side(_SIDES[shape][side], found, {name: np.arange(len(found))}))
        node_sets = {name: rows_of(np.concatenate(parts)) for name, parts in self.sets["NSET"].items()}
        return RawMesh(table[first, 1:], blocks, node_sets)

    def _add(self, kind: str, options: dict[str, str], members: Ints) -> None:
        if kind in options:
            self.sets[kind][options[kind]].append(members)

    def _members(self, kind: str, body: str) -> Ints:
        """Numbers, and the names of earlier sets in any case."""
        words = [word for word in (word.strip('" \t') for word in re.split(r"[,\n]", body)) if word]
        parts: list[Ints] = [np.array([word for word in words if word.isdecimal()], dtype=np.int64)]
        known = {name.upper(): members for name, members in self.sets[kind].items()}
        for name in {word.upper().rpartition(".")[2] for word in words if not word.isdecimal()}:
            if name not in known and not name.isdecimal():
                raise InputError(f"the set {excerpt(name)} is used before it is defined. Define it first.")
            parts += known.get(name) or [np.array([int(name)])]
        return np.unique(np.concatenate(parts))


def _generated(body: str) -> Ints:
    ranges = [[*map(int, _words(line)), 1][:3] for line in body.split("\n") if line.strip()]
    if sum(len(range(first, last + 1, step)) for first, last, step in ranges) > limits.MESH_CELLS:
        raise InputError(f"a generated set is past the limit of {limits.MESH_CELLS:,} members. Correct its range.")
    return np.concatenate([np.arange(first, last + 1, step) for first, last, step in ranges])
