"""The mesh in an Abaqus input file. meshio's reader puts sets on the wrong blocks, and knows few element types.

Abaqus knows each node and element by a label, a number that the file chooses freely. Sets and surfaces list labels.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.abaqus_cards import AbaqusCard, read_cards
from hmmpetsc.readers.meshes.abaqus_surfaces import SurfacePart, surface_blocks
from hmmpetsc.readers.meshes.raw import Block, RawMesh
from hmmpetsc.readers.text import excerpt

# The name of a solid or flat element type, such as C3D8R or CPS4, holds its number of nodes, which tells its shape.
_SOLID_TYPE = re.compile(r"(?!(?:SFM|[MRF])3D)[A-Z]*3D(?P<nodes>\d+)")
_SOLID_SHAPES = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
    27: "hexahedron",
}
_FLAT_TYPE = re.compile(r"(?:CP[ES]G?|D?CAX|[A-Z]*2D|D?S|STRI|(?:SFM|[MRF])3D)(?P<nodes>\d)")
_FLAT_SHAPES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# Trusses, beams and rigid links, by their number of nodes.
_LINE_TYPES = {2: re.compile(r"T[23]D2|B[23][13]|R2D2"), 3: re.compile(r"T[23]D3|B[23]2")}

_KEYWORDS_THAT_GENERATE = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")

_Sets = dict[str, list[Ints]]
"""The labels in each set, by its name. Every card that names a set adds an array to it."""


class _Elements(NamedTuple):
    """The elements of one card."""

    shape: str
    labels: Ints
    """(elements,)."""
    node_labels: Ints
    """(elements, nodes of each)."""


def read_abaqus(path: Path) -> RawMesh:
    """The mesh in an Abaqus file of one part. Its element sets, node sets and surfaces become groups."""
    model = _Model()
    for card in read_cards(path):
        model.add_card(card)
    return model.raw_mesh()


class _Model:
    """What the cards so far have defined."""

    def __init__(self) -> None:
        self._node_labels: list[Ints] = []
        self._coordinates: list[Floats] = []
        self._elements: list[_Elements] = []
        self._surfaces: list[SurfacePart] = []
        self._notices: list[str] = []
        self._node_sets: _Sets = defaultdict(list)
        self._element_sets: _Sets = defaultdict(list)
        self._has_instance = False
        self._assembly_sets: set[tuple[str, str]] = set()
        """The keyword and the name, in upper case, of each set that the assembly has defined."""

    def add_card(self, card: AbaqusCard) -> None:
        """Take in what a card says of the mesh. Cards on materials, loads and the like are passed over."""
        self._check_supported(card)
        if card.keyword in ("NSET", "ELSET") and "INSTANCE" in card.options:
            self._make_way_for_assembly_set(card)
        if card.keyword == "INSTANCE":
            self._has_instance = True
        elif card.keyword == "NODE" and card.data.strip():
            self._add_nodes(card)
        elif card.keyword == "ELEMENT":
            self._add_elements(card)
        elif card.keyword == "NSET" and "ELSET" in card.options:
            _add_to_set(self._node_sets, card, "NSET", self._nodes_of_elements(card.options["ELSET"]))
        elif card.keyword == "NSET":
            _add_to_set(self._node_sets, card, "NSET", _labels_of_set_card(card, self._node_sets))
        elif card.keyword == "ELSET":
            _add_to_set(self._element_sets, card, "ELSET", _labels_of_set_card(card, self._element_sets))
        elif card.keyword == "SURFACE":
            self._add_surface(card)

    def raw_mesh(self) -> RawMesh:
        """The mesh so far, with its nodes in the order of their labels."""
        if not self._node_labels:
            raise InputError("there is no *NODE in this file. Export the mesh again.")
        coordinates = np.concatenate(self._coordinates)
        node_labels, order = np.unique(np.concatenate(self._node_labels), return_index=True)
        if len(node_labels) < len(coordinates):
            raise InputError("node numbers repeat, as in a model of several parts. Write the model without parts.")

        # The sets that Abaqus makes for its own use begin with an underscore.
        element_sets = {
            name: np.concatenate(labels) for name, labels in self._element_sets.items() if not name.startswith("_")
        }
        blocks = []
        for elements in self._elements:
            groups = {name: _rows_in_set(elements, labels) for name, labels in element_sets.items()}
            blocks.append(Block(elements.shape, _positions(elements.node_labels, node_labels), groups))
        sides, notices = surface_blocks(self._surfaces, blocks, [elements.labels for elements in self._elements])
        node_sets = {name: _positions(np.concatenate(labels), node_labels) for name, labels in self._node_sets.items()}
        return RawMesh(coordinates[order], blocks + sides, node_sets, (*self._notices, *notices))

    def _check_supported(self, card: AbaqusCard) -> None:
        makes_nodes = card.keyword in _KEYWORDS_THAT_GENERATE
        copies_part = card.keyword == "INSTANCE" and self._has_instance
        moves_nodes = card.keyword in ("INSTANCE", "SYSTEM") and card.data.strip()
        if makes_nodes or copies_part or moves_nodes:
            raise InputError(
                f"*{card.keyword} makes or moves nodes, which is not supported. Write the model without parts."
            )

    def _make_way_for_assembly_set(self, card: AbaqusCard) -> None:
        """The part and the assembly may each have a set of one name, such as Set-1. The part's then gets another."""
        upper_name = card.options[card.keyword].upper()
        if (card.keyword, upper_name) in self._assembly_sets:
            return
        self._assembly_sets.add((card.keyword, upper_name))
        sets = self._node_sets if card.keyword == "NSET" else self._element_sets
        for name in [name for name in sets if name.upper() == upper_name]:
            sets[f"{name} of part"] = sets.pop(name)
            self._notices.append(f"{name} is the assembly's set. The part's set of that name is '{name} of part'.")

    def _add_nodes(self, card: AbaqusCard) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("*NODE has cylindrical or spherical coordinates. Write the nodes with x, y and z.")
        # A line has the node's label, up to three coordinates, and perhaps a normal.
        table = np.loadtxt(card.data.replace(",", " ").split("\n"), ndmin=2)
        labels = table[:, 0].astype(np.int64)
        self._node_labels.append(labels)
        self._coordinates.append(table[:, 1:4])
        _add_to_set(self._node_sets, card, "NSET", labels)

    def _add_elements(self, card: AbaqusCard) -> None:
        # An element has its label and then its nodes, which may run on over several lines.
        shape, node_count = _shape_and_node_count(card.options.get("TYPE", "").upper())
        table = np.array(_words(card.data), dtype=np.int64).reshape(-1, 1 + node_count)
        labels = table[:, 0]
        node_labels = table[:, 1:]
        if shape == "line":
            node_labels = node_labels[:, [0, -1]]  # A line's middle node stands between its ends.
        self._elements.append(_Elements(shape, labels, node_labels))
        _add_to_set(self._element_sets, card, "ELSET", labels)

    def _nodes_of_elements(self, set_name: str) -> Ints:
        labels = _listed_labels(set_name, self._element_sets)
        nodes = [elements.node_labels[_rows_in_set(elements, labels)].ravel() for elements in self._elements]
        return np.unique(np.concatenate(nodes))

    def _add_surface(self, card: AbaqusCard) -> None:
        name = card.options["NAME"]
        kind = card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or "COMBINE" in card.options or "CROP" in card.options:
            self._notices.append(f"the surface {name} is no list of elements or of nodes, and is left out.")
            return
        for line in card.data.split("\n"):
            members, _, rest = line.partition(",")
            if not members.strip():
                continue
            if kind == "NODE":
                _add_to_set(self._node_sets, card, "NAME", _listed_labels(members, self._node_sets))
            else:
                identifier = rest.partition(",")[0].strip().upper()
                self._surfaces.append(SurfacePart(name, _listed_labels(members, self._element_sets), identifier))


def _shape_and_node_count(element_type: str) -> tuple[str, int]:
    for node_count, pattern in _LINE_TYPES.items():
        if pattern.match(element_type):
            return "line", node_count
    for pattern, shapes in ((_SOLID_TYPE, _SOLID_SHAPES), (_FLAT_TYPE, _FLAT_SHAPES)):
        match = pattern.match(element_type)
        if match and int(match["nodes"]) in shapes:
            node_count = int(match["nodes"])
            return shapes[node_count], node_count
    raise InputError(f"the element type {excerpt(element_type)} is not supported. Use plain continuum elements.")


def _add_to_set(sets: _Sets, card: AbaqusCard, option: str, labels: Ints) -> None:
    """Add the labels to the set that an option of the card names, if the card has that option.

    Abaqus ignores the case of a name. The set keeps its first spelling.
    """
    if option not in card.options:
        return
    name = card.options[option]
    first_spelling = next((known for known in sets if known.upper() == name.upper()), name)
    sets[first_spelling].append(labels)


def _labels_of_set_card(card: AbaqusCard, earlier_sets: _Sets) -> Ints:
    if "GENERATE" in card.options:
        return _generated_labels(card.data)
    return _listed_labels(card.data, earlier_sets)


def _generated_labels(data: str) -> Ints:
    """The labels in ranges. Each line has the first label, the last, and perhaps a step."""
    ranges = []
    for line in data.split("\n"):
        if line.strip():
            first, last, *rest = (int(word) for word in _words(line))
            step = rest[0] if rest else 1
            ranges.append(range(first, last + 1, step))
    if sum(len(labels) for labels in ranges) > limits.MESH_CELLS:
        raise InputError(f"a generated set is past the limit of {limits.MESH_CELLS:,} members. Correct its range.")
    return np.concatenate([np.arange(labels.start, labels.stop, labels.step) for labels in ranges])


def _listed_labels(data: str, earlier_sets: _Sets) -> Ints:
    """The labels in a list, rising. An entry is a label, or the name of an earlier set in any case."""
    entries = [entry.strip('" \t') for entry in re.split(r"[,\n]", data)]
    pieces: list[Ints] = [np.array([entry for entry in entries if entry.isdecimal()], dtype=np.int64)]
    sets_by_upper_name = {name.upper(): labels for name, labels in earlier_sets.items()}
    other_entries = [entry for entry in entries if entry and not entry.isdecimal()]
    # The name of the instance may stand before a set's name or a label, as in Part-1.Clay or Part-1.7.
    for name in dict.fromkeys(entry.upper().rpartition(".")[-1] for entry in other_entries):
        if name in sets_by_upper_name:
            pieces += sets_by_upper_name[name]
        elif name.isdecimal():
            pieces.append(np.array([int(name)]))
        else:
            raise InputError(f"the set {excerpt(name)} is used before it is defined. Define it first.")
    return np.unique(np.concatenate(pieces))


def _words(data: str) -> list[str]:
    return data.replace(",", " ").split()


def _rows_in_set(elements: _Elements, labels: Ints) -> Ints:
    return np.flatnonzero(np.isin(elements.labels, labels))


def _positions(labels: Ints, sorted_labels: Ints) -> Ints:
    """Where each of the labels stands among the sorted ones, or −1 if it is not there."""
    return np.where(np.isin(labels, sorted_labels), np.searchsorted(sorted_labels, labels), -1)
