"""A digest of the content of a problem's mesh and rock, and of the settings that shape a checkpoint.

Checkpoints and results hold this digest, and a restart or a reconstruction is refused unless the case gives the same.
So the tags and defaults below are part of format version 1, and none may change. To add a field, give it a default
that means what earlier releases did: a value that equals its default stays out of the digest.
"""

import hashlib
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from hmmpetsc.mesh.box import Box
from hmmpetsc.model import curves
from hmmpetsc.model.fields import Constant, Grid, Tensor
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection
from hmmpetsc.model.settings import MultiscaleSettings

_LENGTH = 32
"""Hexadecimal digits."""
_NO_DEFAULT = object()


@dataclass(frozen=True)
class _Part:
    attribute: str
    tag: str
    default: Any = _NO_DEFAULT


TAGS: dict[type, tuple[str, list[_Part]]] = {
    Box: (
        "Box",
        [
            _Part("origin", "origin"),
            _Part("size", "size"),
            _Part("shape", "shape"),
            _Part("thickness", "thickness", 1.0),
        ],
    ),
    Rock: (
        "Rock",
        [
            _Part("selection", "selection", Selection("all", ())),
            _Part("permeability", "permeability", None),
            _Part("porosity", "porosity", None),
            _Part("relative_permeability", "relative_permeability", None),
            _Part("capillary_pressure", "capillary_pressure", None),
            _Part("residual_saturations", "residual_saturations", None),
        ],
    ),
    Selection: ("Selection", [_Part("group", "group", "all"), _Part("conditions", "conditions", ())]),
    Constant: ("Constant", [_Part("value", "value")]),
    Grid: ("Grid", [_Part("values", "values"), _Part("edges", "edges")]),
    Tensor: ("Tensor", [_Part("entries", "entries")]),
    curves.Corey: ("Corey", [_Part("exponents", "exponents"), _Part("endpoints", "endpoints", (1.0, 1.0))]),
    curves.BrooksCorey: ("BrooksCorey", [_Part("index", "index")]),
    curves.VanGenuchten: ("VanGenuchten", [_Part("n", "n")]),
    curves.TabulatedPermeability: (
        "TabulatedPermeability",
        [_Part("saturation", "saturation"), _Part("wetting", "wetting"), _Part("nonwetting", "nonwetting")],
    ),
    curves.LinearPressure: ("LinearPressure", [_Part("maximum", "maximum")]),
    curves.BrooksCoreyPressure: ("BrooksCoreyPressure", [_Part("index", "index"), _Part("entry", "entry")]),
    curves.VanGenuchtenPressure: ("VanGenuchtenPressure", [_Part("n", "n"), _Part("alpha", "alpha")]),
    curves.TabulatedPressure: ("TabulatedPressure", [_Part("saturation", "saturation"), _Part("pressure", "pressure")]),
    # The size of the cache changes no result, and is left out.
    MultiscaleSettings: (
        "Multiscale",
        [
            _Part("enabled", "enabled", True),
            _Part("window", "window", None),
            _Part("oversampling", "oversampling", 1.0),
            _Part("resolution", "resolution", None),
            _Part("boundary", "boundary", "periodic"),
            _Part("sampling", "sampling", None),
            _Part("two_sided", "two_sided", None),
        ],
    ),
}
"""For each class, its tag and the parts that go into the digest."""


def fingerprint(problem: Problem) -> str:
    settings = (problem.solver.scheme, problem.multiscale, problem.estimator.enabled, problem.adapt.refiner)
    return _digest((_mesh_content(problem), problem.rocks, settings), {})[:_LENGTH]


def _mesh_content(problem: Problem) -> Any:
    """A box's numbers, or an imported mesh's arrays with the cells of each region's group."""
    mesh: Any = problem.mesh
    if isinstance(mesh, Box):
        return mesh
    cells = np.arange(mesh.cell_count)
    groups = [mesh.in_cell_group(rock.selection.group, cells) for rock in problem.rocks[1:]]
    return mesh.points, mesh.cells, mesh.thickness, groups


def _digest(value: Any, array_digests: dict[int, str]) -> str:
    """`array_digests` remembers large arrays by their identity, because a tensor may name one three times."""
    if isinstance(value, np.ndarray):
        if id(value) not in array_digests:
            plain = np.ascontiguousarray(value, dtype="<f8" if value.dtype.kind == "f" else "<i8")
            array_digests[id(value)] = f"{value.shape}{hashlib.sha256(plain.data).hexdigest()}"
        return array_digests[id(value)]
    if isinstance(value, Formula):
        without_spaces = "".join(value.text.split())
        return _digest((without_spaces, value.scale, value.period), array_digests)
    if is_dataclass(value):
        return _digest(_tagged(value), array_digests)
    if isinstance(value, tuple | list):
        parts = [_digest(part, array_digests) for part in value]
        return hashlib.sha256(repr(parts).encode()).hexdigest()
    if isinstance(value, float):
        return f"{value:.12g}"  # The same value in another unit differs in its last digits.
    return repr(value)


def _tagged(value: Any) -> tuple[str, list[tuple[str, Any]]]:
    class_tag, parts = TAGS[type(value)]
    given = []
    for part in parts:
        content = getattr(value, part.attribute)
        is_default = type(content) is type(part.default) and content == part.default
        if not is_default:
            given.append((part.tag, content))
    return class_tag, given
