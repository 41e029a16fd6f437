"""Smooth solutions that are chosen first, with the boundary values and the sources that make them exact."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.selection import Selection
from run.testbed import flows
from run.testbed.numerics import cumulative, gradient, squared_errors

SCHEMES = ("upwind", "kirchhoff", "kirchhoff_upsilon")
_GAUSS_POINTS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
"""Of the two-point rule on [0, 1], in which each has the weight ½."""
_UNIT_SQUARE_EIGENVALUE = 2 * np.pi**2
"""The least one of the Laplacian. By Friedrichs' inequality, ‖v‖² in H⁻¹ is at most ‖v‖² in L² over this."""


def harmonic(cells):
    """The estimate and the true energy error of single-phase flow with p = exp(2x) sin(2y)."""

    def exact(points):
        x, y = points.T
        return np.exp(2 * x) * np.sin(2 * y)

    problem = flows.problem(
        mesh=flows.box(2, cells),
        initial={"saturation": 1},
        boundary=_all_round("exp(2 * x) * sin(2 * y)"),
        time={"end": 1, "step": 1, "adaptive": False},
    )
    result = flows.simulate(problem)
    errors = squared_errors(result.last, result["pressure"], exact)
    return result.summary["estimator"]["pressure"], np.sqrt(errors.gradient)


def assert_linear_pressure(mesh_file):
    """On any mesh, p = 2x − y must come out exactly, and the estimate must say so."""
    problem = flows.problem(
        mesh={"file": str(mesh_file)},
        initial={"saturation": 1},
        boundary=_all_round("2 * x - y"),
        time={"step": 1, "adaptive": False},
        solver={"tolerance": 1e-10},
    )
    result = flows.simulate(problem)
    expected = result.last.points[:, :2] @ [2, -1]
    np.testing.assert_allclose(result["pressure"], expected, atol=1e-8 * np.ptp(expected))
    assert result.summary["estimator"]["relative"] < 1e-6


def _all_round(pressure):
    return [{"group": "all", "pressure": flows.formula(pressure, "Pa"), "saturation": 1}]


@dataclass(frozen=True)
class _FunctionField:
    """A Python function of the points and the time, in the place of one of a problem's fields."""

    function: Callable
    period = None

    def at(self, points, time=0.0, fast=None):
        return self.function(points, time)


def _wetting_mobility(saturation):
    return saturation**2


def _nonwetting_mobility(saturation):
    return (1 - saturation) ** 2 / 2


class Manufactured:
    """`flows.UNIT` with Pc = 2 (1 − S) and unit gravity, and the sources that make these fields its solution.

    Everywhere, x is an array of points, (n, d), and t is a time. With f_n = λ_n / (λ_w + λ_n), the global pressure is
    p + Π(S), where Π = ∫ f_n Pc' dS, and the Kirchhoff transform is Υ = −∫ λ_w f_n Pc' dS.
    """

    _POROSITY = 0.5
    _LARGEST_PC = 2
    _S = np.linspace(0, 1, 20001)
    _F_N = _nonwetting_mobility(_S) / (_wetting_mobility(_S) + _nonwetting_mobility(_S))
    _PRESSURE_SHIFT = cumulative(-_LARGEST_PC * _F_N, _S)
    _UPSILON = cumulative(_LARGEST_PC * _wetting_mobility(_S) * _F_N, _S)

    @staticmethod
    def saturation(x, t):
        at_start = np.sin(2 * x[:, 0] + x[:, -1])
        at_end = np.cos(x.sum(axis=1))
        return 0.5 + 0.2 * (1 - t) * at_start + 0.2 * t * at_end

    @staticmethod
    def pressure(x, t):
        """Of the wetting phase."""
        return (1 + t) * np.cos(x[:, 0] + 0.3) * np.exp(0.5 * x[:, 1:].sum(axis=1))

    def global_pressure(self, x, t):
        shift = np.interp(self.saturation(x, t), self._S, self._PRESSURE_SHIFT)
        return self.pressure(x, t) + shift

    def upsilon(self, saturation):
        return np.interp(saturation, self._S, self._UPSILON)

    def problem(self, dim, cells, scheme, steps):
        """The unit square or cube from t = 0 to 1, in so many equal steps."""
        problem = flows.problem(
            mesh=flows.box(dim, cells),
            rock={"capillary_pressure": {"model": "linear", "maximum": self._LARGEST_PC}},
            fluids={"gravity": [0] * (dim - 1) + [-1]},
            solver={"scheme": scheme, "tolerance": 1e-9},
            time={"end": 1, "step": 1 / steps, "adaptive": False},
        )
        pressure = _FunctionField(self.pressure)
        saturation = _FunctionField(self.saturation)
        boundary = Boundary(Selection(), Schedule((0.0,), (pressure,)), saturation=Schedule((0.0,), (saturation,)))
        sources = (_FunctionField(self._wetting_source), _FunctionField(self._nonwetting_source))
        return replace(problem, initial=saturation, boundaries=(boundary,), sources=sources)

    def final_error(self, dim, cells, scheme):
        """The L² error of saturation and pressure together. S is linear in time, so the steps add none."""
        result = flows.simulate(self.problem(dim, cells, scheme, steps=2))
        in_saturation = squared_errors(result.last, result["saturation"], partial(self.saturation, t=1))
        in_pressure = squared_errors(result.last, result["pressure"], partial(self.pressure, t=1))
        return np.sqrt(in_saturation.value + in_pressure.value)

    def estimate_and_error(self, cells, scheme, steps=None):
        """The summary's `estimator` of a run in 2D, and the error that the paper's theorem bounds by its total."""
        frames = []
        problem = self.problem(2, cells, scheme, steps or cells // 2)
        result = flows.simulate(problem, lambda simulation: frames.append(simulation.snapshot()))
        integral = 0.0
        for old, new in pairwise(frames):
            for fraction in _GAUSS_POINTS:
                integral += self._squared_error_within_step(old, new, fraction) * (new.time - old.time) / 2
        return result.summary["estimator"], np.sqrt(integral)

    def _squared_error_within_step(self, old, new, fraction):
        """‖S_h − S‖² in H⁻¹, bounded from above, + ‖∇(P_h − P)‖² + ‖Υ(S_h) − Υ(S)‖², at a fraction of the step."""
        t = old.time + fraction * (new.time - old.time)

        def interpolated(name):
            return old.fields[name] + fraction * (new.fields[name] - old.fields[name])

        def exact_upsilon(x):
            return self.upsilon(self.saturation(x, t))

        saturation = interpolated("saturation")
        pressure = interpolated("global_pressure")
        in_saturation = squared_errors(new, saturation, partial(self.saturation, t=t))
        in_pressure = squared_errors(new, pressure, partial(self.global_pressure, t=t))
        in_upsilon = squared_errors(new, self.upsilon(saturation), exact_upsilon)
        return in_saturation.value / _UNIT_SQUARE_EIGENVALUE + in_pressure.gradient + in_upsilon.value

    def _wetting_source(self, x, t):
        def potential(x):
            return self.pressure(x, t) + 2 * x[:, -1]

        return self._accumulation(x) + self._outflow(x, t, _wetting_mobility, potential)

    def _nonwetting_source(self, x, t):
        def potential(x):
            capillary_pressure = self._LARGEST_PC * (1 - self.saturation(x, t))
            return self.pressure(x, t) + capillary_pressure + x[:, -1]

        return -self._accumulation(x) + self._outflow(x, t, _nonwetting_mobility, potential)

    def _accumulation(self, x):
        """φ ∂S/∂t."""
        return self._POROSITY * (self.saturation(x, 1) - self.saturation(x, 0))

    def _outflow(self, x, t, mobility, potential):
        """−∇·(λ ∇Φ) of one phase, whose potential is Φ = p + ρ g z."""

        def velocity(x):
            return -mobility(self.saturation(x, t))[:, None] * gradient(potential, x)

        return np.einsum("nkk->n", gradient(velocity, x, step=1e-3))
