"""The rock of a case, its regions and their curves."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.case.builder import Builder
from hmmpetsc.case.containers import Section
from hmmpetsc.case.definition import PROPERTIES
from hmmpetsc.case.place import Reported
from hmmpetsc.case.probe import Probe
from hmmpetsc.errors import InputError
from hmmpetsc.model import curves
from hmmpetsc.model.curves import NO_CAPILLARITY, Curves, TabulatedPermeability
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection

_CURVES = ("relative_permeability", "capillary_pressure", "residual_saturations")
_MODELS: dict[str, dict[str, Any]] = {
    "relative_permeability": {
        "corey": curves.Corey,
        "brooks_corey": curves.BrooksCorey,
        "van_genuchten": curves.VanGenuchten,
    },
    "capillary_pressure": {
        "linear": curves.LinearPressure,
        "brooks_corey": curves.BrooksCoreyPressure,
        "van_genuchten": curves.VanGenuchtenPressure,
    },
}


def build_rocks(section: Section, builder: Builder) -> tuple[Rock, ...]:
    """A property that is refused stays None."""
    base = _rock(section, Selection(), builder)
    if "residual_saturations" not in section:
        base = replace(base, residual_saturations=Curves.residual_saturations)
        if not isinstance(base.relative_permeability, TabulatedPermeability):
            section.raw["residual_saturations"] = list(Curves.residual_saturations)
    if "capillary_pressure" not in section:
        base = replace(base, capillary_pressure=NO_CAPILLARITY)
        section.raw["capillary_pressure"] = {"model": "linear", "maximum": 0.0}
    _question_residuals(section, base, base)
    rocks = [base]
    for region in section.get("region", ()):
        if not any(name in region for name in PROPERTIES):
            region.place.refuse(f"this region changes nothing. Give at least one of: {', '.join(PROPERTIES)}")
        selection = None
        with region.place.attempt():
            selection = builder.selection(region, on_boundary=False)
        rocks.append(_rock(region, selection, builder))
        _question_residuals(region, rocks[-1], base)
    return tuple(rocks)


def _rock(section: Section, selection: Selection | None, builder: Builder) -> Rock:
    properties = {}
    for name in PROPERTIES:
        with (section.place / name).attempt():
            if name in section:
                properties[name] = _property(section, name, selection, builder)
    return Rock(selection, **properties) if selection else Rock()


def _property(section: Section, name: str, selection: Selection | None, builder: Builder) -> Any:
    value = section[name]
    if name in _MODELS:
        return _curve(value, name)
    if name == "residual_saturations":
        if sum(value) > 1 - 1e-6:
            raise InputError(f"they add up to {sum(value):g}, so nothing can move. Their sum must be below 1")
        return value
    if selection is None:
        raise Reported
    probe = Probe(builder.mesh, selection, inset=0.1)
    if name == "porosity":
        return builder.field(value, probe, "PORO")
    return builder.tensor(value, probe, section.place / name)


def _curve(section: Section, name: str) -> Any:
    if "file" not in section:
        return _MODELS[name][section["model"]](**{key.name: section[key.name] for key in section.table.keys[1:]})
    from hmmpetsc.readers.saturation_tables import read_capillary_pressure, read_relative_permeability

    if name == "relative_permeability":
        return read_relative_permeability(Path(section["file"]), section["table"])
    return read_capillary_pressure(Path(section["file"]), section["table"], section["unit"])


def _question_residuals(section: Section, rock: Rock, base: Rock) -> None:
    model, given = rock.relative_permeability or base.relative_permeability, section.get("residual_saturations")
    if given and isinstance(model, TabulatedPermeability) and not np.allclose(given, model.residual_saturations):
        own = "[{:g}, {:g}]".format(*model.residual_saturations)
        text = f"this has no effect where relative permeability comes from a table, whose own are {own}"
        (section.place / "residual_saturations").warn(text)


def curve_sets(rocks: tuple[Rock, ...]) -> list[Curves]:
    """The distinct curves of the rock and of each region, before regions overlap."""
    if any(getattr(rocks[0], name) is None for name in _CURVES):
        raise Reported
    sets = [Curves(**{name: getattr(rocks[0], name) for name in _CURVES})]
    for rock in rocks[1:]:
        changes = {name: getattr(rock, name) for name in _CURVES if getattr(rock, name) is not None}
        if rock.selection == Selection():
            sets = [replace(earlier, **changes) for earlier in sets]
        else:
            sets.append(replace(sets[0], **changes))
    return list(dict.fromkeys(sets))
