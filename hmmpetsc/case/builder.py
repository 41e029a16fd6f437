"""Turns the fields, tensors and selections of a case into objects on its mesh."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.case import ARRAY_FILE
from hmmpetsc.case.containers import Section
from hmmpetsc.case.field_kinds import Given
from hmmpetsc.case.geometry import per_axis
from hmmpetsc.case.place import Place, Reported, alternatives, shown
from hmmpetsc.case.probe import Probe
from hmmpetsc.case.synthetic import log_normal
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import NUMBER, PERMEABILITY
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.selection import Selection
from hmmpetsc.readers.grids.read import GridRequest, LoadedGrid, LoadedTensor, read_grid, read_permeability


class Builder:
    """Without a mesh, whatever needs one raises Reported."""

    def __init__(self, mesh: BaseMesh | None, comm: Any) -> None:
        self._mesh, self._comm = mesh, comm
        self._files: dict[Any, Any] = {}
        self.arrays: dict[str, Floats] = {}

    @property
    def mesh(self) -> BaseMesh:
        if self._mesh is None:
            raise Reported
        return self._mesh

    def field(self, given: Given, probe: Probe, keyword: str | None = None) -> Field:
        """`keyword` is what a GRDECL file calls the property."""
        section = given.value
        if not isinstance(section, Section):
            return Constant(section)
        with given.place.attempt():
            field = self._form(section, given, probe, keyword)
            probe.check(field, given, has_unit="unit" in section or "file" in section)
            return field
        raise Reported

    def _form(self, section: Section, given: Given, probe: Probe, keyword: str | None) -> Field:
        if "formula" in section:
            return self._formula(section, bool(probe.times))
        if "file" in section:
            if given.quantity.dimension not in (NUMBER, PERMEABILITY) and "unit" not in section:
                raise InputError(f'give the unit of the file, such as unit = "{given.quantity.dimension.examples[0]}"')
            return self._grid(section, keyword)
        values = (
            self._random(section) if "random" in section else self._array(section, given.quantity.dimension.examples[0])
        )
        origin, size = self._placement(section)
        edges = tuple(a + b * (np.arange(n + 1) / n) for a, b, n in zip(origin, size, values.shape, strict=True))
        return Grid(values if section["unit"] is None else values * section["unit"], edges)

    def _formula(self, section: Section, timed: bool) -> Field:
        period = per_axis(section, "period", self.mesh.dim)
        formula = self._parsed(section, "formula", timed, section["unit"] or 1.0, period)
        if period and not formula.variables & set("XYZ"):
            (section.place / "period").warn("the formula has no X, Y or Z, so it is constant within each period")
        return formula if formula.variables else Constant(float(formula.at(self.mesh.lower[None])[0]))

    def _parsed(self, section: Section, name: str, timed: bool, scale: float = 1.0, period: Any = None) -> Formula:
        formula = Formula(section[name], scale, period, str(section.place / name))
        formula.require_dimension(self.mesh.dim)
        if "t" in formula.variables and not timed:
            raise (section.place / name).error("only the value of a boundary or a source may depend on t")
        return formula

    def _grid(self, section: Section, keyword: str | None) -> Grid:
        request = self._request(section, keyword)
        loaded = read_grid(request, self.mesh.lower, self.mesh.upper, self._comm, cache=self._files)
        self._note(section, loaded)
        return loaded.grid

    def _note(self, section: Section, loaded: LoadedGrid | LoadedTensor) -> None:
        section.place.note(*loaded.notices)
        if loaded.thickness and not math.isclose(loaded.thickness, self.mesh.thickness, rel_tol=1e-3):
            used = f"mesh.thickness = {self.mesh.thickness:g} m is what counts"
            section.place.note(f"{section['file']}: its layer is {loaded.thickness:g} m thick, but {used}")

    def _request(self, section: Section, keyword: str | None) -> GridRequest:
        keys = {name: section[name] for name in ("key", "shape", "axes", "layers", "minimum", "origin", "size")}
        return GridRequest(Path(section["file"]), default_key=keyword, scale=section["unit"], **keys)

    def _placement(self, section: Section) -> tuple[Any, Any]:
        mesh = self.mesh
        origin = per_axis(section, "origin", mesh.dim) or tuple(mesh.lower)
        size = per_axis(section, "size", mesh.dim) or tuple(mesh.upper - mesh.lower)
        return origin, size

    def _random(self, section: Section) -> Floats:
        random, dim = section["random"], self.mesh.dim
        shape = per_axis(random, "shape", dim)
        if math.prod(shape) > limits.RANDOM_VOXELS:
            raise (random.place / "shape").error(f"the limit is {limits.RANDOM_VOXELS:,} voxels: use fewer")
        correlation = np.multiply(per_axis(random, "correlation", dim) or 0.0, shape) / self._placement(section)[1]
        return log_normal(shape, random["mean"], random["sigma"], correlation, random["seed"])

    def _array(self, section: Section, si_unit: str) -> Floats:
        """The values. In the document, a reference to `case_arrays.npz` takes the array's place."""
        values, dim = section["array"], self.mesh.dim
        if values.ndim == 3 and dim == 2 and 1 in values.shape:
            values = values.squeeze(2 - values.shape[::-1].index(1))
        if values.ndim != dim:
            raise InputError(
                f"the mesh is {dim}D, but the array has the shape {values.shape}. "
                "Index it [x, y] or [x, y, z]; for a tensor, give a list of arrays"
            )
        if values.shape == (dim, dim) and section.place.key.endswith("permeability"):
            section.place.warn("this array is taken as a grid of voxels. For one tensor, give a list of lists")
        if section.place.key.startswith("rock") and (zeros := values.size - np.count_nonzero(values)):
            section.place.note(f"{section.place}: {zeros:,} of {values.size:,} voxels hold 0")
        name = section.place.key.replace(".", "_")
        # In a file, the top layer comes first.
        self.arrays[name] = values[..., ::-1] if dim == 3 else values
        del section.raw["array"]
        section.raw.update(file=ARRAY_FILE, key=name, axes="xyz"[:dim], unit=section.raw.get("unit", si_unit))
        return values

    def tensor(self, given: Any, probe: Probe, place: Place) -> Tensor:
        dim = self.mesh.dim
        if isinstance(given, Given):
            if isinstance(given.value, Section) and "file" in given.value:
                return self._tensor_file(given, given.value, probe)
            return Tensor.diagonal(*[self.field(given, probe)] * dim)
        is_full = not isinstance(given[0], Given)
        if len(given) != dim or (is_full and any(len(row) != dim for row in given)):
            raise place.error(f"the mesh is {dim}D, so give one field, {dim} fields, or {dim} lists of {dim}")
        pairs = [(i, j) for i in range(dim) for j in range(dim) if is_full or i == j]
        entries = self._entries({(i, j): given[i][j] if is_full else given[i] for i, j in pairs}, probe)
        if len({field.period for field in entries.values() if field.period}) > 1:
            raise place.error("the entries have different periods: give them one that is a multiple of each")
        if not is_full:
            return Tensor.diagonal(*entries.values())
        probe.check_tensor(Tensor(tuple(tuple(entries[i, j] for j in range(dim)) for i in range(dim))), place)
        return Tensor(tuple(tuple(entries[min(i, j), max(i, j)] for j in range(dim)) for i in range(dim)))

    def _entries(self, givens: dict[tuple[int, int], Given], probe: Probe) -> dict[tuple[int, int], Field]:
        """Entries that are written alike become one object, which is then read and evaluated once."""
        built: dict[Any, tuple[Field, Given]] = {}
        entries = {}
        for (i, j), given in givens.items():
            keyword = "PERM" + "".join("XYZ"[axis] for axis in sorted({i, j}))
            spelling = _spelling(given, keyword)
            with given.place.attempt():
                if spelling not in built:
                    built[spelling] = self.field(given, probe, keyword), given
                entries[i, j], first = built[spelling]
                if isinstance(given.value, Section) and isinstance(first.value, Section) and first is not given:
                    given.value.raw.clear()
                    given.value.raw.update(first.value.raw)
        if len(entries) < len(givens):
            raise Reported
        return entries

    def _tensor_file(self, given: Given, section: Section, probe: Probe) -> Tensor:
        request = self._request(section, None)
        loaded = read_permeability(request, self.mesh.lower, self.mesh.upper, self._comm, cache=self._files)
        self._note(section, loaded)
        entries = loaded.tensor.entries
        diagonal = {id(row[i]): row[i] for i, row in enumerate(entries)}
        for part in diagonal.values():
            probe.check(part, given, has_unit=True)
        if any(isinstance(part, Grid) for i, row in enumerate(entries) for part in row[:i]):
            probe.check_tensor(loaded.tensor, given.place)
        return loaded.tensor

    def selection(self, section: Section, on_boundary: bool) -> Selection:
        keys = [key.name for key in section.table.keys if key.name in ("group", "where", "satnum")]
        if not any(name in section for name in keys):
            raise section.place.error(f'say which part this is, with {" or ".join(keys)}. group = "all" is the whole')
        selection = Selection(self._group(section, on_boundary))
        if "where" in section:
            selection = replace(selection, conditions=(self._parsed(section, "where", timed=False),))
        if "satnum" in section:
            selection = replace(selection, conditions=(self._rock_types(section["satnum"]), *selection.conditions))
        return selection

    def _group(self, section: Section, on_boundary: bool) -> str:
        name, mesh = section["group"] or Selection.group, self.mesh
        groups, others = (mesh.face_groups, mesh.cell_groups) if on_boundary else (mesh.cell_groups, mesh.face_groups)
        if name in groups:
            return name
        kind, other = ("boundary faces", "cells") if on_boundary else ("cells", "boundary faces")
        aside = f" (that is a group of {other})" if name in others else ""
        raise (section.place / "group").error(
            f"no group of {kind} is {shown(name)}{aside}. {alternatives(name, groups)}"
        )

    def _rock_types(self, section: Section) -> Grid:
        with section.place.attempt():
            grid = self._grid(section, "SATNUM")
            if not np.array_equal(grid.values, np.round(grid.values)):
                raise InputError("the grid holds fractions, not rock types. Name the right array with `key`")
            present = np.unique(grid.values).astype(np.int64).tolist()
            if absent := sorted(set(section["value"]) - set(present)):
                text = f"no voxel holds {str(absent)[1:-1]}. The grid holds {str(present[:50])[1:-1]}"
                place = section.place / "value"
                (place.refuse if set(absent) == set(section["value"]) else place.warn)(text)
            return Grid(np.isin(grid.values, section["value"]).astype(np.float64), grid.edges)
        raise Reported


def _spelling(given: Given, keyword: str) -> Any:
    if not isinstance(given.value, Section):
        return given.value
    raw = given.value.raw
    written = repr({name: id(value) if name == "array" else value for name, value in raw.items()})
    return written, keyword if "file" in raw and "key" not in raw else None
