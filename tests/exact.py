"""Exact solutions, and true errors against them. Nothing here uses the program's curves or tables."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import sample_points, shape
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.selection import Selection
from tests import flows

SCHEMES = ("upwind", "kirchhoff", "kirchhoff_upsilon")


def cumulative(values, nodes):
    return np.concatenate([[0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(nodes))])


def gradient(function, points, step=1e-4):
    shifts = step * np.eye(points.shape[1])
    return np.stack([(function(points + e) - function(points - e)) / (2 * step) for e in shifts], axis=-1)


def squared_errors(frame, nodal, exact):
    """∫ (v_h − v)² and ∫ |∇v_h − ∇v|²."""
    corners = frame.points[frame.cells]
    volumes, hats = shape(corners)
    slopes, weights = np.einsum("na,nak->nk", nodal[frame.cells], hats), sample_points(corners.shape[2], 3)
    plain = sum((nodal[frame.cells] @ w - exact(w @ corners)) ** 2 for w in weights)
    energy = sum(((slopes - gradient(exact, w @ corners)) ** 2).sum(axis=1) for w in weights)
    return plain @ volumes / len(weights), energy @ volumes / len(weights)


def sampled(frame, nodal, points):
    cell, weights = locate(frame.points[frame.cells], points)
    return (nodal[frame.cells[cell]] * weights).sum(axis=1)


def harmonic(cells):
    """The estimate and the true energy error for p = exp(2x) sin(2y)."""
    boundary = {"group": "all", "pressure": flows.formula("exp(2 * x) * sin(2 * y)", "Pa"), "saturation": 1}
    time = {"end": 1, "step": 1, "adaptive": False}
    result = flows.simulate(
        flows.problem(mesh=flows.box(2, cells), initial={"saturation": 1}, boundary=[boundary], time=time)
    )
    error = squared_errors(result.last, result["pressure"], lambda x: np.exp(2 * x[:, 0]) * np.sin(2 * x[:, 1]))[1]
    return result.summary["estimator"]["pressure"], np.sqrt(error)


def assert_linear_pressure(mesh_file):
    boundary = {"group": "all", "pressure": flows.formula("2 * x - y", "Pa"), "saturation": 1}
    tables = {"initial": {"saturation": 1}, "time": {"step": 1, "adaptive": False}, "solver": {"tolerance": 1e-10}}
    result = flows.simulate(flows.problem(mesh={"file": str(mesh_file)}, boundary=[boundary], **tables))
    expected = result.last.points[:, :2] @ [2, -1]
    np.testing.assert_allclose(result["pressure"], expected, atol=1e-8 * np.ptp(expected))
    assert result.summary["estimator"]["relative"] < 1e-6


@dataclass(frozen=True)
class Function:
    of: object
    period = None

    def at(self, points, time=0.0, fast=None):
        return self.of(points, time)


class Manufactured:
    """`flows.UNIT` with Pc = 2 (1 − S) and unit gravity, and the sources that make these fields its solution."""

    _S = np.linspace(0, 1, 20001)
    _SHARE = (1 - _S) ** 2 / 2 / (_S**2 + (1 - _S) ** 2 / 2)
    _PI, _UPSILON = cumulative(-2 * _SHARE, _S), cumulative(2 * _S**2 * _SHARE, _S)

    @staticmethod
    def saturation(x, t):
        return 0.5 + 0.2 * (1 - t) * np.sin(2 * x[:, 0] + x[:, -1]) + 0.2 * t * np.cos(x.sum(axis=1))

    @staticmethod
    def pressure(x, t):
        return (1 + t) * np.cos(x[:, 0] + 0.3) * np.exp(0.5 * x[:, 1:].sum(axis=1))

    def global_pressure(self, x, t):
        return self.pressure(x, t) + np.interp(self.saturation(x, t), self._S, self._PI)

    def upsilon(self, saturation):
        return np.interp(saturation, self._S, self._UPSILON)

    def source(self, wetting):
        def potential(x, t):
            return self.pressure(x, t) + (2 * x[:, -1] if wetting else x[:, -1] + 2 * (1 - self.saturation(x, t)))

        def flux(x, t):
            s = self.saturation(x, t)
            return -(s**2 if wetting else (1 - s) ** 2 / 2)[:, None] * gradient(lambda y: potential(y, t), x)

        def rate(x, t):
            storage = 0.5 * (self.saturation(x, 1) - self.saturation(x, 0)) * (1 if wetting else -1)
            return storage + np.einsum("nkk->n", gradient(lambda y: flux(y, t), x, 1e-3))

        return Function(rate)

    def problem(self, dim, cells, scheme, steps):
        posed = flows.problem(
            mesh=flows.box(dim, cells),
            rock={"capillary_pressure": {"model": "linear", "maximum": 2}},
            fluids={"gravity": [0] * (dim - 1) + [-1]},
            solver={"scheme": scheme, "tolerance": 1e-9},
            time={"end": 1, "step": 1 / steps, "adaptive": False},
        )
        pressure, saturation = (Schedule((0.0,), (Function(f),)) for f in (self.pressure, self.saturation))
        boundary = Boundary(Selection(), pressure, saturation=saturation)
        sources = self.source(True), self.source(False)
        return replace(posed, initial=Function(self.saturation), boundaries=(boundary,), sources=sources)

    def final_error(self, dim, cells, scheme):
        """The L² error of saturation and pressure together. S is linear in time, so the steps add none."""
        result = flows.simulate(self.problem(dim, cells, scheme, 2))
        pairs = (result["saturation"], self.saturation), (result["pressure"], self.pressure)
        return np.sqrt(sum(squared_errors(result.last, nodal, lambda x, f=f: f(x, 1))[0] for nodal, f in pairs))

    def estimate_and_error(self, cells, scheme, steps=None):
        """η, and the theorem's error with the H⁻¹ norm bounded from above by Friedrichs' inequality."""
        frames = []
        result = flows.simulate(
            self.problem(2, cells, scheme, steps or cells // 2), lambda s: frames.append(s.snapshot())
        )
        total = 0.0
        for old, new in zip(frames, frames[1:], strict=False):
            for part in (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)):
                t = old.time + part * (new.time - old.time)
                s, p = (
                    old.fields[n] + part * (new.fields[n] - old.fields[n]) for n in ("saturation", "global_pressure")
                )
                squares = squared_errors(new, s, lambda x, t=t: self.saturation(x, t))[0] / (2 * np.pi**2)
                squares += squared_errors(new, p, lambda x, t=t: self.global_pressure(x, t))[1]
                squares += squared_errors(new, self.upsilon(s), lambda x, t=t: self.upsilon(self.saturation(x, t)))[0]
                total += squares * (new.time - old.time) / 2
        return result.summary["estimator"], np.sqrt(total)


def welge(fractional_flow, low, high, reach):
    """S(x) of a displacement from S = low, where `reach` is Darcy velocity × time / porosity."""
    s = np.linspace(low, high, 200001)[1:]
    f = fractional_flow((s - low) / (high - low))
    shock = np.argmax(f / (s - low))
    places = reach * np.gradient(f, s)[shock:]
    return lambda x: np.where(x > places[0], low, np.interp(x, places[::-1], s[shock:][::-1]))


def buckley_leverett_error(result):
    def share(s):
        return s**3.5 / (s**3.5 + (1 - s) ** 2 * (1 - s**1.5))

    exact = welge(share, 0.2, 0.8, 3e-7 * 1e7 / 0.2)(result.last.points[:, 0])
    return np.average(np.abs(result["saturation"] - exact), weights=result["pore_volume"])


def mcwhorter_error(result):
    reference = np.loadtxt(flows.DATA / "reference/mcwhorter.csv", delimiter=",", skiprows=1).T
    exact = np.interp(result.last.points[:, 0], *reference, right=0.05)
    return np.average(np.abs(result["saturation"] - exact), weights=result["pore_volume"])


def similarity(diffusivity, porosity, near, far):
    """Counter-current flow in a half space, by McWhorter and Sunada's integral equation: the saturations, their
    distances at t = 1, and A in the flux A / √t."""
    s = far + (near - far) * np.linspace(0, 1, 2001)[1:]
    u, share = np.abs(s - far), np.linspace(0, 1, 2001)[1:]
    for _ in range(60):
        density = diffusivity(s) / share
        inner, moment = cumulative(density, u), cumulative(u * density, u) + u[0] ** 2 * density[0]
        share = (share + (moment + u * (inner[-1] - inner)) / moment[-1]) / 2
    strength = np.sqrt(porosity * moment[-1] / 2)
    return s, (inner[-1] - inner) / strength, strength


def brooks_corey_diffusivity(permeability, entry, index, viscosity_w, viscosity_n):
    """D(S) = −k λ_w λ_n / λ dPc/dS in m²/s, with Burdine's relative permeabilities and no residual saturations."""

    def diffusivity(s):
        wetting = s ** (3 + 2 / index) / viscosity_w
        nonwetting = (1 - s) ** 2 * (1 - s ** (1 + 2 / index)) / viscosity_n
        return permeability * wetting * nonwetting / (wetting + nonwetting) * entry / index * s ** (-1 - 1 / index)

    return diffusivity


@cache
def two_rocks(fine):
    """van Duijn and de Neef's redistribution between dry coarse rock at x < 0 and full fine rock at x > 0, with
    Brooks-Corey curves of index 2, Leverett scaling and unit viscosities. Returns S(x / √t)."""

    def diffusivity(k):
        return brooks_corey_diffusivity(k, k**-0.5, 2, 1, 1)

    low, high = 1e-3, 1.0
    for _ in range(30):
        coarse = (low + high) / 2
        left = similarity(diffusivity(1), 0.5, coarse, 0.0)
        right = similarity(diffusivity(fine), 0.5, min(coarse / fine, 1 - 1e-6), 1.0)
        low, high = (low, coarse) if left[2] > right[2] else (coarse, high)
    return lambda x: np.where(
        x < 0,
        np.interp(-x, left[1][::-1], left[0][::-1], right=0),
        np.interp(x, right[1][::-1], right[0][::-1], right=1),
    )


def two_rocks_error(cells, fine=0.64):
    curves = {"relative_permeability": {"model": "brooks_corey", "index": 2}}
    coarse, other = ({"capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": k**-0.5}} for k in (1, fine))
    posed = flows.problem(
        mesh={"size": [3, 0.1], "cells": [cells, 1], "origin": [-1.5, 0]},
        rock=curves | coarse | {"region": [{"where": "x > 0", "permeability": fine} | other]},
        fluids={"nonwetting": {"viscosity": 1, "density": 1}},
        initial={"saturation": flows.formula("where(x > 1e-9, 1, where(x < -1e-9, 0, 0.5))")},
        time={"end": 1, "step": 1 / cells},
    )
    result = flows.simulate(posed)
    x = result.last.points[:, 0]
    away = np.abs(x) > 1e-9
    return 3 * np.average(np.abs(result["saturation"] - two_rocks(fine)(x))[away], weights=result["pore_volume"][away])


def two_scale_tables(cells, period=1e-3, resolution=16, **tables):
    """Layers at 45°, whose effective tensor is known."""
    rock = {"permeability": {"formula": "(1 + x) * (2 + 1.8 * sin(2 * pi * (X + Y)))", "unit": "m^2", "period": period}}
    mean, gap = (2 + np.sqrt(0.76)) / 2, (np.sqrt(0.76) - 2) / 2
    on, off = (flows.formula(f"(1 + x) * ({value:.12f})", "m^2") for value in (mean, gap))
    return {
        "mesh": flows.box(2, cells),
        "rock": rock | {"capillary_pressure": {"model": "linear", "maximum": 2}},
        "initial": {"saturation": flows.formula("0.3 + 0.5 * (1 - x)**4")},
        "boundary": [
            {"group": "xmin", "pressure": 1, "saturation": 0.8},
            {"group": "xmax", "pressure": 0, "saturation": 0.3},
        ],
        "multiscale": {"resolution": resolution},
        "estimator": {"exact_permeability": [[on, off], [off, on]]},
        "time": {"end": 0.2, "step": 0.05, "adaptive": False},
    } | tables


def distance_to_resolved(period, cells):
    """The L² distance in saturation between a run that resolves the period and the multiscale one."""
    coarse = flows.simulate(flows.problem(**two_scale_tables(64, resolution=64, estimator={"enabled": False})))
    tables = two_scale_tables(cells, period, multiscale={"enabled": False}, estimator={"enabled": False})
    fine = flows.simulate(flows.problem(**tables))
    difference = fine["saturation"] - sampled(coarse.last, coarse["saturation"], fine.last.points)
    return np.sqrt(np.average(difference**2, weights=fine["pore_volume"]))


def scheme_differences(cells):
    """On layers at 45° with gravity, the L² distances in saturation between each pair of schemes."""
    time = {"end": 0.2, "step": 0.2 / cells, "adaptive": False}
    tables = two_scale_tables(cells, time=time, estimator={"enabled": False}, fluids={"gravity": [0, -0.3]})
    runs = [flows.simulate(flows.problem(**tables, solver={"scheme": name})) for name in SCHEMES]
    differences = (runs[a]["saturation"] - runs[b]["saturation"] for a, b in ((0, 1), (0, 2), (1, 2)))
    return np.array([np.sqrt(np.average(each**2, weights=runs[0]["pore_volume"])) for each in differences])


def front_tables(cells, **adapt):
    """A shock that crosses a square, with linear curves and a viscous driving fluid."""
    levels = adapt.get("levels", 0)
    return {
        "mesh": flows.box(2, cells),
        "rock": {"relative_permeability": {"model": "corey", "exponents": [1, 1]}},
        "fluids": {"wetting": {"viscosity": 4, "density": 1}, "nonwetting": {"viscosity": 1, "density": 1}},
        "boundary": [{"group": "xmin", "inflow": {"wetting": 0.5, "nonwetting": 0}}, flows.SIDE_TO_SIDE[1]],
        "adapt": adapt,
        "time": {"end": 0.7, "step": 1 / (cells * 2**levels)},
    }


def front_error(result):
    """∫ |S − S_exact|, on a fine lattice."""
    points = np.stack(np.meshgrid(np.arange(0.5, 2000) / 2000, np.arange(0.5, 23) / 23), axis=-1).reshape(-1, 2)
    return np.abs(sampled(result.last, result["saturation"], points) - (points[:, 0] < result.last.time)).mean()


def modelling_error(periods):
    """η_MOD of layers that are sampled in a window of so many periods."""
    rock = {"permeability": flows.formula("2 + 1.8 * sin(200 * pi * x)", "m^2")}
    multiscale = {"window": periods / 100, "resolution": int(16 * periods)}
    known = {"exact_permeability": [float(np.sqrt(0.76)), 2.0]}
    tables = {"boundary": flows.SIDE_TO_SIDE, "initial": {"saturation": 1}, "mesh": flows.box(2, 3)}
    return flows.simulate(flows.problem(rock=rock, multiscale=multiscale, estimator=known, **tables)).summary[
        "estimator"
    ]["MOD"]
