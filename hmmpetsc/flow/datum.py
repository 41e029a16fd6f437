"""Compartments that no pressure condition reaches. Their rates must balance, and one vertex of each is a datum."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.flow.equations import DATUM, FREE, Conditions
from hmmpetsc.flow.network import Network, compartments
from hmmpetsc.flow.wells import Wells
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import gather_rows, reduced

# Rates typed to six or seven digits count as balanced.
_BALANCED = 2e-6


class Datums:
    def __init__(self, problem: Problem, mesh: DualMesh, network: Network, wells: Wells) -> None:
        self._problem, self._mesh, self._wells = problem, mesh, wells
        labels = compartments(mesh, network)
        perforated = np.zeros(mesh.owned, dtype=bool)
        perforated[wells.local[wells.owned]] = True
        live = (network.openness > 0) | perforated
        self._dead = np.flatnonzero(~live)
        self._first = np.flatnonzero(live & (labels == mesh.numbers[: mesh.owned]))
        names = gather_rows(mesh.comm, labels[self._first])
        self._places = gather_rows(mesh.comm, mesh.points[self._first])
        self._count = len(names)
        self._compartment = np.where(live, np.searchsorted(names, labels), self._count)
        found = wells.at_perforations(self._compartment)
        self._reached = [np.unique(found[wells.well == number]) for number in range(len(problem.wells))]

    def settle(self, conditions: Conditions, pressure: Floats, time: float) -> None:
        """Give each closed compartment a datum at its present pressure, or refuse it if nothing can balance it."""
        rates, limits = self._wells.target.T
        group = np.arange(self._count)
        for well in np.flatnonzero(
            ~np.isnan(rates) & (self._count > 1)
        ):  # A well on rate joins the compartments that it passes.
            joined = group[self._reached[well]]
            group[np.isin(group, joined)] = joined.min()
        sums = np.zeros((3, self._count))
        if self._problem.boundaries or self._problem.sources:
            terms = conditions.kind != FREE, conditions.source[:, 0], np.abs(conditions.source[:, 0])
            local = [np.bincount(self._compartment, term, self._count + 1)[:-1].astype(np.float64) for term in terms]
            sums = reduced(self._mesh.comm, local)
        for reached, rate, limit in zip(self._reached, rates, limits, strict=True):
            if not np.isnan(rate):
                sums[1:, reached[0]] += rate, abs(rate)
            elif not np.isnan(limit):
                sums[0, reached] += 1
        anchors, net, gross = (np.bincount(group, row, self._count) for row in sums)
        closed = (anchors == 0) & (group == np.arange(self._count))
        for number in np.flatnonzero(closed & (net != 0)):
            members = np.array([w for w, reached in enumerate(self._reached) if group[reached[0]] == number], int)
            closed[number] = self._balance(members, net[number], gross[number], self._places[number], time)

        vertices = np.concatenate([self._first[closed[self._compartment[self._first]]], self._dead])
        vertices = vertices[conditions.kind[vertices] == FREE]
        conditions.kind[vertices] = DATUM
        conditions.pressure[vertices] = pressure[vertices]

    def _balance(self, wells: Ints, net: float, gross: float, place: Floats, time: float) -> bool:
        """Deal with a closed compartment's net inflow, and tell whether it still needs a datum."""
        rates, limits = self._wells.target.T
        surplus = wells[rates[wells] * net > 0]
        if abs(net) <= _BALANCED * gross:
            rates[surplus] *= 1 - net / (rates[surplus].sum() or np.inf)
            return True
        if len(limited := surplus[~np.isnan(limits[surplus])]):
            # The pressure runs away until the last limit stops it, and that well gives what the others leave.
            rates[limited[np.argmax(limits[limited] * np.sign(net))]] = np.nan
            return False
        names = ", ".join(repr(self._problem.wells[well].name) for well in wells) or "none"
        raise InputError(
            f"well, boundary: from t = {time:g} s the rates into the closed rock round {place.round(6).tolist()} m sum "
            f"to {net:.4g} m³/s (its wells: {names}). The fluids are incompressible: balance the rates, or give a "
            "well or a boundary there a pressure"
        )
