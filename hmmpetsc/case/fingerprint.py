"""A digest of the content of a problem's mesh and rock, and of the settings that shape a checkpoint.

Checkpoints and results hold this digest, and a restart or a reconstruction is refused unless the case gives the same.
So the tags and defaults below are part of format version 1, and none may change. They are written out here, and not
taken from the classes, so that a class or a field can be renamed or get another default.

When one of these classes gets a new field, add a `_FieldTag` for it. Give that a default which means what earlier
releases did: a value that equals its default stays out of the digest, so their checkpoints still fit.
"""

import hashlib
from dataclasses import is_dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.imported import ImportedMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model import curves
from hmmpetsc.model.fields import Constant, Grid, Tensor
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.leverett import Leverett
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection
from hmmpetsc.model.settings import MultiscaleSettings

_DIGITS = 32
"""The length of a fingerprint, which is hexadecimal."""
_NO_DEFAULT = object()


class _FieldTag(NamedTuple):
    attribute: str
    """The field's name in Python, which follows a renaming."""
    tag: str
    """Its name in the digest, which never changes."""
    default: object = _NO_DEFAULT


class _ClassTags(NamedTuple):
    tag: str
    fields: list[_FieldTag]
    """In the order in which they go into the digest."""


TAGS: dict[type, _ClassTags] = {
    Box: _ClassTags(
        "Box",
        [
            _FieldTag("origin", "origin"),
            _FieldTag("size", "size"),
            _FieldTag("shape", "shape"),
            _FieldTag("thickness", "thickness", 1.0),
        ],
    ),
    LayeredBox: _ClassTags(
        "LayeredBox",
        [_FieldTag(name, name) for name in ("origin", "size", "shape", "thickness", "borders", "centres")],
    ),
    Rock: _ClassTags(
        "Rock",
        [
            _FieldTag("selection", "selection", Selection("all", ())),
            _FieldTag("permeability", "permeability", None),
            _FieldTag("porosity", "porosity", None),
            _FieldTag("relative_permeability", "relative_permeability", None),
            _FieldTag("capillary_pressure", "capillary_pressure", None),
            _FieldTag("residual_saturations", "residual_saturations", None),
            _FieldTag("within", "within", None),
            _FieldTag("leverett", "leverett", None),
            _FieldTag("is_between_centres", "between_centres", False),
        ],
    ),
    Leverett: _ClassTags("Leverett", [_FieldTag(name, name) for name in ("permeability", "porosity", "exponents")]),
    Selection: _ClassTags("Selection", [_FieldTag("group", "group", "all"), _FieldTag("conditions", "conditions", ())]),
    Constant: _ClassTags("Constant", [_FieldTag("value", "value")]),
    # Which voxels are active, and how they stood in their file, matters only to `upscale`.
    Grid: _ClassTags("Grid", [_FieldTag("values", "values"), _FieldTag("edges", "edges")]),
    Tensor: _ClassTags("Tensor", [_FieldTag("entries", "entries")]),
    curves.CoreyRelPerm: _ClassTags(
        "Corey", [_FieldTag("exponents", "exponents"), _FieldTag("endpoints", "endpoints", (1.0, 1.0))]
    ),
    curves.BrooksCoreyRelPerm: _ClassTags("BrooksCorey", [_FieldTag("index", "index")]),
    curves.VanGenuchtenRelPerm: _ClassTags("VanGenuchten", [_FieldTag("n", "n")]),
    curves.TabulatedRelPerm: _ClassTags(
        "TabulatedPermeability",
        [_FieldTag("saturation", "saturation"), _FieldTag("wetting", "wetting"), _FieldTag("nonwetting", "nonwetting")],
    ),
    curves.LinearPressure: _ClassTags("LinearPressure", [_FieldTag("maximum", "maximum")]),
    curves.BrooksCoreyPressure: _ClassTags(
        "BrooksCoreyPressure", [_FieldTag("index", "index"), _FieldTag("entry", "entry")]
    ),
    curves.VanGenuchtenPressure: _ClassTags("VanGenuchtenPressure", [_FieldTag("n", "n"), _FieldTag("alpha", "alpha")]),
    curves.TabulatedPressure: _ClassTags(
        "TabulatedPressure",
        [
            _FieldTag("saturation", "saturation"),
            _FieldTag("pressure", "pressure"),
            _FieldTag("leverett", "leverett", None),
        ],
    ),
    # The size of the cache changes no result, and is left out. A checkpoint itself tells whether it is calibrated.
    MultiscaleSettings: _ClassTags(
        "Multiscale",
        [
            _FieldTag("enabled", "enabled", True),
            _FieldTag("window", "window", None),
            _FieldTag("oversampling", "oversampling", 1.0),
            _FieldTag("resolution", "resolution", None),
            _FieldTag("boundary", "boundary", "periodic"),
            _FieldTag("sampling", "sampling", None),
            _FieldTag("two_sided", "two_sided", None),
            _FieldTag("limit", "limit", "auto"),
        ],
    ),
}
"""The classes whose objects can go into a digest. A `Formula` goes in by its text, and is not among them."""


def fingerprint(problem: Problem) -> str:
    """The digest of all that must stay the same for a checkpoint to fit. Contents count, and not paths or units."""
    settings = (problem.solver.scheme, problem.multiscale, problem.estimator.enabled, problem.adapt.refiner)
    # Earlier releases left those types out of a case.
    rocks = tuple(rock for rock in problem.rocks if not rock.is_between_centres)
    content: tuple[object, ...] = (_mesh_content(problem), rocks, settings)
    if problem.cell_grid is not None:
        # A face with a pressure has unknowns of its own, so those faces must stay the same too.
        held_faces = [(boundary.selection, boundary.inflow is None) for boundary in problem.boundaries]
        edges = [np.float32(edges - edges[0]) for edges in problem.cell_grid.edges]
        content = ("fine", problem.mesh.thickness, edges, problem.rocks, problem.solver.scheme, held_faces)
    return _digest(content, array_digests={})[:_DIGITS]


def _mesh_content(problem: Problem) -> object:
    """A box's numbers, or an imported mesh's arrays with the cells of each region's group."""
    mesh = problem.mesh
    if not isinstance(mesh, ImportedMesh):
        return mesh
    cells = np.arange(mesh.cell_count)
    groups = [mesh.in_cell_group(region.selection.group, cells) for region in problem.rocks[1:]]
    return mesh.points, mesh.cells, mesh.thickness, groups


def _digest(value: object, array_digests: dict[int, str]) -> str:
    """A text that is the same for the same content, on any machine.

    `array_digests` remembers the arrays by their identity, because a tensor may name a large one three times.
    """
    if isinstance(value, np.ndarray):
        if id(value) not in array_digests:
            little_endian = np.ascontiguousarray(value, dtype="<f8" if value.dtype.kind == "f" else "<i8")
            array_digests[id(value)] = f"{value.shape}{hashlib.sha256(little_endian.data).hexdigest()}"
        return array_digests[id(value)]
    if isinstance(value, Formula):
        without_spaces = "".join(value.text.split())
        return _digest((without_spaces, value.scale, value.period), array_digests)
    if is_dataclass(value):
        return _digest(_tagged_content(value), array_digests)
    if isinstance(value, tuple | list):
        item_digests = [_digest(item, array_digests) for item in value]
        return hashlib.sha256(repr(item_digests).encode()).hexdigest()
    if isinstance(value, float):
        return f"{value:.12g}"  # The same value in another unit differs in its last digits.
    return repr(value)


def _tagged_content(value: object) -> tuple[str, list[tuple[str, object]]]:
    """The tag of the object's class, and the tag and the content of each field that does not hold its default."""
    class_tags = TAGS[type(value)]
    tagged_fields = []
    for field in class_tags.fields:
        content = getattr(value, field.attribute)
        # Comparing the types first keeps an array from being compared with a default.
        is_default = type(content) is type(field.default) and content == field.default
        if not is_default:
            tagged_fields.append((field.tag, content))
    return class_tags.tag, tagged_fields
