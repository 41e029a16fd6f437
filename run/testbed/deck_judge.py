"""Compares what the Eclipse reader makes of a deck with what OPM's parser does. It needs the package `opm`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Grid
from hmmpetsc.readers.grids.read import GridRequest, read_grid
from hmmpetsc.readers.saturation_tables import open_tables
from run.testbed.deck_maker import Deck

AGREE = "agree"
OPM_REFUSES = "OPM refuses"
IMPOSSIBLE = "impossible rock, refused"
DISAGREE = "disagree"

_TOLERANCE = 1e-6
"""OPM's millidarcy has seven digits, and corner points are written with ten."""
_OTHER_ARRAYS = ("SATNUM", "PVTNUM", "EQLNUM", "MULTNUM", "SWAT", "SOIL", "SGAS", "PRESSURE")
# By a deck's table keywords, where OPM has krw, krn and Pc: the table, the column, and whether it is over 1 − Sw.
_CURVES = {
    "SWOF": "SWOF.KRW SWOF.KROW SWOF.PCOW",
    "SWFN SOF2": "SWFN.KRW ~SOF2.KRO SWFN.PCOW",
    "SWOF SGOF": "SWOF.KRW SWOF.KROW SWOF.PCOW",
    "SWFN SGFN SOF3": "SWFN.KRW ~SOF3.KROW SWFN.PCOW",
    "SGWFN": "~SGWFN.KRGW ~SGWFN.KRG ~SGWFN.PCGW",
    "SWFN SGFN": "SWFN.KRW ~SGFN.KRG SWFN.PCOW",
    "WSF GSF": "WSF.KRW ~GSF.KRG ~GSF.PCGW",
    "SGOF": "~SGOF.KROG ~SGOF.KRG ~SGOF.PCOG",
    "SLGOF": "SLGOF.KROG SLGOF.KRG SLGOF.PCOG",
    "SGFN SOF2": "SOF2.KRO ~SGFN.KRG ~SGFN.PCOG",
}
_SATURATIONS = np.linspace(0, 1, 41)


class Verdict(NamedTuple):
    outcome: str
    detail: str = ""


def judge(deck: Deck, folder: Path) -> Verdict:
    """Write the deck into the folder, and read it both ways."""
    path = deck.write(folder)
    try:
        expected = _values_of_opm(deck, path)
    except (RuntimeError, ValueError, IndexError) as error:
        return Verdict(OPM_REFUSES, " ".join(str(error).split()))
    try:
        found = _own_values(deck, path, [name for name in _OTHER_ARRAYS if name in expected])
    except InputError as error:
        return Verdict(IMPOSSIBLE if _is_impossible(expected) else DISAGREE, str(error))
    is_active = expected["porosity"] > 0
    for name, values in expected.items():
        among = is_active if name in _OTHER_ARRAYS else ...
        if not np.allclose(found[name][among], values[among], rtol=_TOLERANCE, atol=1e-12 * np.abs(values).max()):
            return Verdict(DISAGREE, f"{name}: {found[name]} against OPM's {values}")
    return Verdict(AGREE)


def shrunk(deck: Deck, folder: Path) -> Deck:
    """The deck without each block that its disagreement does not need."""
    for number in reversed(range(len(deck.blocks))):
        if not deck.blocks[number].is_needed and judge(deck.without(number), folder).outcome == DISAGREE:
            deck = deck.without(number)
    return deck


def _is_impossible(values: dict[str, np.ndarray]) -> bool:
    """Random edits may lead to rock that OPM's parser hands on, and that no simulator can use."""
    permeabilities = np.array([values[name] for name in ("PERMX", "PERMY", "PERMZ")])
    return not (np.all(np.isfinite(permeabilities) & (permeabilities >= 0)) and np.all(values["porosity"] <= 1))


def _values_of_opm(deck: Deck, path: Path) -> dict[str, np.ndarray]:
    """By name, in SI. A cell's array is flat, in the file's order, with 0 in inactive cells."""
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser

    parsed = Parser().parse(str(path))
    state = EclipseState(parsed)
    properties = state.field_props()
    volumes = np.array(state.grid().getCellVolume())
    active_cells = np.array(properties["FIPNUM"]) - 1

    def on_grid(name: str) -> np.ndarray:
        values = np.zeros(len(volumes))
        values[active_cells] = properties[name]
        return values

    # Flow applies the least pore volume after the parser has done its work.
    pore_volumes = on_grid("PORV")
    is_active = (pore_volumes > 0) & (pore_volumes >= _least_pore_volumes(parsed))
    net = on_grid("NTG") if "NTG" in properties else 1.0
    values = {
        "volume": volumes,
        "depth": np.array(state.grid().getCellDepth()),
        "porosity": np.where(is_active, pore_volumes / volumes, 0.0),
        "PERMX": np.where(is_active, on_grid("PERMX") * net, 0.0),
        "PERMY": np.where(is_active, on_grid("PERMY") * net, 0.0),
        "PERMZ": np.where(is_active, on_grid("PERMZ"), 0.0),
    }
    for name in _OTHER_ARRAYS:
        if name in properties and (name in parsed or np.any(np.array(properties[name]) != 1)):
            values[name] = on_grid(name)
    for number in range(deck.table_count):
        places = _CURVES[" ".join(deck.table_keywords)].split()
        for curve, place in zip(("krw", "krn", "Pc"), places, strict=True):
            table, column = place.lstrip("~").split(".")
            saturations = 1 - _SATURATIONS if place.startswith("~") else _SATURATIONS
            curve_values = [state.tables().evaluate(table, number, column, at) for at in saturations]
            values[f"{curve} of table {number + 1}"] = np.array(curve_values)
    return values


def _least_pore_volumes(parsed) -> np.ndarray | float:
    if "MINPVV" in parsed:
        return np.array(parsed["MINPVV"].get_SI_array())
    for name in ("MINPV", "MINPORV"):
        if name in parsed:
            return parsed[name][0][0].get_SI_data_list()[0]
    return 0.0


def _own_values(deck: Deck, path: Path, other_arrays: list[str]) -> dict[str, np.ndarray]:
    cache: dict = {}

    def grid_of(name: str) -> Grid:
        return read_grid(GridRequest(path, key=name, origin=(0.0, 0.0, 0.0)), None, None, cache=cache).grid

    porosity = grid_of("PORO")
    source = porosity.source

    def in_file_order(array: np.ndarray) -> np.ndarray:
        return np.flip(np.broadcast_to(array, porosity.values.shape), np.flatnonzero(source.backward)).ravel("F")

    dx, dy, dz = np.meshgrid(*map(np.diff, porosity.edges), indexing="ij")
    heights = porosity.edges[2]
    values = {
        "volume": in_file_order(dx * dy * dz),
        "depth": in_file_order(source.top_depth + heights[-1] - (heights[:-1] + heights[1:]) / 2),
        "porosity": in_file_order(porosity.values),
    }
    for name in ("PERMX", "PERMY", "PERMZ", *other_arrays):
        values[name] = in_file_order(grid_of(name).values)
    tables = open_tables(path)
    for number in range(1, deck.table_count + 1):
        kr = tables.relative_permeability(number)
        pc = tables.capillary_pressure(number, scale=None)
        values[f"krw of table {number}"] = np.interp(_SATURATIONS, kr.saturation, kr.wetting)
        values[f"krn of table {number}"] = np.interp(_SATURATIONS, kr.saturation, kr.nonwetting)
        values[f"Pc of table {number}"] = np.interp(_SATURATIONS, pc.saturation, pc.pressure)
    return values
