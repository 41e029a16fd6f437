"""Exact solutions in one dimension, in which the saturation depends on x / t or on x / √t alone."""

from functools import cache
from typing import NamedTuple

import numpy as np

from run.testbed import flows
from run.testbed.numerics import cumulative

_FIXED_POINT_ITERATIONS = 60
_BISECTIONS = 30


def welge(fractional_flow, low, high, reach):
    """Buckley and Leverett's displacement by Welge's tangent. Returns the saturation as a function of x.

    fractional_flow   a function of the effective saturation, which runs from 0 to 1
    low, high         the initial and the injected saturation, at the two ends of that range
    reach             Darcy velocity × time / porosity, in m
    """
    saturations = np.linspace(low, high, 200001)[1:]
    fractions = fractional_flow((saturations - low) / (high - low))
    shock = np.argmax(fractions / (saturations - low))
    distances = reach * np.gradient(fractions, saturations)[shock:]

    def saturation_at(x):
        behind_shock = np.interp(x, distances[::-1], saturations[shock:][::-1])
        return np.where(x > distances[0], low, behind_shock)

    return saturation_at


class Imbibition(NamedTuple):
    saturations: np.ndarray
    """From next to the far saturation to that of the inlet."""
    distances: np.ndarray
    """Of each saturation from the inlet at t = 1 s, in m. They grow with √t."""
    flux_coefficient: float
    """A in the Darcy velocity A / √t through the inlet."""

    def saturation_at(self, distance, far):
        """At t = 1 s. `far` is the saturation beyond the front."""
        return np.interp(distance, self.distances[::-1], self.saturations[::-1], right=far)


def imbibition(diffusivity, porosity, near, far):
    """Counter-current flow in a half space, whose saturation is `near` at the inlet and `far` at first.

    With u = |S − far|, McWhorter and Sunada's equation for F(u), the flux as a fraction of that at the inlet, is

        F(u) = ∫ min(u, v) D / F dv / ∫ v D / F dv

    It is solved by a damped fixed-point iteration. `diffusivity` is D as a function of S, in m²/s.
    """
    flux_fraction = np.linspace(0, 1, 2001)[1:]
    saturations = far + (near - far) * flux_fraction
    u = np.abs(saturations - far)
    for _ in range(_FIXED_POINT_ITERATIONS):
        integrand = diffusivity(saturations) / flux_fraction
        from_first = cumulative(integrand, u)
        to_inlet = from_first[-1] - from_first
        # The nodes start one interval above u = 0, where F vanishes.
        first_interval = u[0] ** 2 * integrand[0]
        moment = cumulative(u * integrand, u) + first_interval
        improved = (moment + u * to_inlet) / moment[-1]
        flux_fraction = (flux_fraction + improved) / 2
    flux_coefficient = np.sqrt(porosity * moment[-1] / 2)
    return Imbibition(saturations, to_inlet / flux_coefficient, flux_coefficient)


def brooks_corey_diffusivity(permeability, entry, index, viscosity_w, viscosity_n):
    """D(S) = −k λ_w λ_n / λ dPc/dS in m²/s, with Burdine's relative permeabilities and no residual saturations."""

    def diffusivity(s):
        mobility_w = s ** (3 + 2 / index) / viscosity_w
        mobility_n = (1 - s) ** 2 * (1 - s ** (1 + 2 / index)) / viscosity_n
        capillary_slope = -entry / index * s ** (-1 - 1 / index)
        return -permeability * mobility_w * mobility_n / (mobility_w + mobility_n) * capillary_slope

    return diffusivity


@cache
def two_rocks(fine_permeability):
    """Van Duijn and de Neef's redistribution between dry coarse rock at x < 0 and full fine rock at x > 0.

    The coarse rock has the permeability 1. Both have Brooks-Corey curves of index 2, an entry pressure of 1 / √k and
    a porosity of ½, and the viscosities are 1. Returns the saturation as a function of x / √t.
    """

    def half_space(permeability, near, far):
        diffusivity = brooks_corey_diffusivity(permeability, permeability**-0.5, 2, 1, 1)
        return imbibition(diffusivity, 0.5, near, far)

    # Find the saturation on the coarse side of the interface at which both sides have the same flux.
    low = 1e-3
    high = 1.0
    for _ in range(_BISECTIONS):
        coarse_saturation = (low + high) / 2
        # This gives both sides the same capillary pressure, unless the fine rock stays full.
        fine_saturation = min(coarse_saturation / fine_permeability, 1 - 1e-6)
        coarse = half_space(1, coarse_saturation, far=0.0)
        fine = half_space(fine_permeability, fine_saturation, far=1.0)
        if coarse.flux_coefficient > fine.flux_coefficient:
            high = coarse_saturation
        else:
            low = coarse_saturation
    return lambda x: np.where(x < 0, coarse.saturation_at(-x, far=0), fine.saturation_at(x, far=1))


def two_rocks_error(cells, fine_permeability=0.64, scale="coarse"):
    """∫ |S − S_exact| dx at t = 1, of a run of `two_rocks` on so many cells."""
    length = 3
    curve = {"model": "brooks_corey", "index": 2}
    fine_rock = {
        "where": "x > 0",
        "permeability": fine_permeability,
        "capillary_pressure": curve | {"entry": fine_permeability**-0.5},
    }
    problem = flows.problem(
        mesh={"size": [length, 0.1], "cells": [cells, 1], "origin": [-length / 2, 0]},
        rock={"relative_permeability": curve, "capillary_pressure": curve | {"entry": 1}, "region": [fine_rock]},
        fluids={"nonwetting": {"viscosity": 1, "density": 1}},
        initial={"saturation": flows.formula("where(x > 1e-9, 1, where(x < -1e-9, 0, 0.5))")},
        time={"end": 1, "step": 1 / cells},
        solver={"scale": scale},
    )
    result = flows.simulate(problem)
    x = result.last.points[:, 0]
    errors = np.abs(result["saturation"] - two_rocks(fine_permeability)(x))
    # A vertex on the interface holds the mean of two saturations.
    is_off_interface = np.abs(x) > 1e-9
    return length * np.average(errors[is_off_interface], weights=result["pore_volume"][is_off_interface])
