"""A digest of the content of a problem's mesh and rock, and of the settings that shape a checkpoint."""

import hashlib
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from hmmpetsc.fields.formula import Formula
from hmmpetsc.mesh.box import Box
from hmmpetsc.problem import Multiscale, Problem


def fingerprint(problem: Problem) -> str:
    cells = replace(problem.multiscale, cache=Multiscale.cache)
    settings = (problem.solver.scheme, cells, problem.estimator.enabled, problem.adapt.refiner)
    return _digest((_mesh_content(problem), problem.rocks, settings), {})[:32]


def _mesh_content(problem: Problem) -> Any:
    mesh: Any = problem.mesh
    if isinstance(mesh, Box):
        return mesh
    cells = np.arange(mesh.cell_count)
    groups = [mesh.in_cell_group(rock.selection.group, cells) for rock in problem.rocks[1:]]
    return mesh.points, mesh.cells, mesh.thickness, groups


def _digest(value: Any, seen: dict[int, str]) -> str:
    if isinstance(value, np.ndarray):
        if id(value) not in seen:
            plain = np.ascontiguousarray(value, dtype="<f8" if value.dtype.kind == "f" else "<i8")
            seen[id(value)] = f"{value.shape}{hashlib.sha256(plain.data).hexdigest()}"
        return seen[id(value)]
    if isinstance(value, Formula):
        return _digest(("".join(value.text.split()), value.scale, value.period), seen)
    if is_dataclass(value):
        # Leaving out defaults lets a later release add a setting and still take older checkpoints.
        given = [(field.name, getattr(value, field.name), field.default) for field in fields(value)]
        parts = [(name, part) for name, part, default in given if type(part) is not type(default) or part != default]
        return _digest((type(value).__name__, parts), seen)
    if isinstance(value, tuple | list):
        return hashlib.sha256(repr([_digest(part, seen) for part in value]).encode()).hexdigest()
    # The same value in another unit differs in its last digits.
    return f"{value:.12g}" if isinstance(value, float) else repr(value)
