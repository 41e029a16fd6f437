"""Runs against exact solutions, on cases that need no reference data."""

import numpy as np
import pytest

from hmmpetsc import examples
from run.testbed import flows, laminate, manufactured, numerics, similarity
from tests.support import ROOT


def test_buckley_leverett():
    """Corey's curves with residual saturations, and oil four times as viscous as the water."""

    def fractional_flow(s):
        return s**2 / (s**2 + (1 - s) ** 3 / 4)

    def error(cells):
        result = flows.simulate(
            flows.problem(
                mesh={"size": [60, 1], "cells": [cells, 2]},
                rock={
                    "permeability": "150 mD",
                    "porosity": 0.25,
                    "residual_saturations": [0.15, 0.25],
                    "relative_permeability": {"model": "corey", "exponents": [2, 3]},
                },
                fluids={"wetting": {"viscosity": 1e-3, "density": 1}, "nonwetting": {"viscosity": 4e-3, "density": 1}},
                initial={"saturation": 0.15},
                boundary=[
                    {"group": "xmin", "inflow": {"wetting": 1e-6, "nonwetting": 0}},
                    {"group": "xmax", "pressure": 1e7},
                ],
                time={"end": 4e6, "step": 4e6 / cells},
            )
        )
        flows.assert_within(result, 0.15, 0.75)
        saturation = similarity.welge(fractional_flow, 0.15, 0.75, 1e-6 * 4e6 / 0.25)(result.last.points[:, 0])
        return result.mean(np.abs(result["saturation"] - saturation))

    sizes = np.array([60, 120, 240])
    errors = [error(cells) for cells in sizes]
    assert errors[-1] <= 0.0085 and numerics.order(1 / sizes, errors) >= 0.75


def imbibition(cells, inlet, end):
    """Water is drawn into a closed core, and the oil leaves against it through the same end."""
    curve = {"model": "brooks_corey", "index": 2}
    return flows.problem(
        mesh={"size": [0.5, 0.01], "cells": [cells, 2]},
        rock={
            "permeability": 2e-12,
            "porosity": 0.3,
            "relative_permeability": curve,
            "capillary_pressure": curve | {"entry": 8000},
        },
        fluids={"wetting": {"viscosity": 1e-3, "density": 1}, "nonwetting": {"viscosity": 2e-3, "density": 1}},
        initial={"saturation": 0.1},
        boundary=[{"group": "xmin", "pressure": 1e5, "saturation": inlet}],
        time={"end": end, "step": end / cells},
    )


def test_mcwhorter():
    solution = similarity.imbibition(
        similarity.brooks_corey_diffusivity(2e-12, 8000, 2, 1e-3, 2e-3), 0.3, near=0.75, far=0.1
    )

    def errors(cells, end=5000):
        result = flows.simulate(imbibition(cells, 0.75, end))
        profile = solution.saturation_at(result.last.points[:, 0] / np.sqrt(end), far=0.1)
        mean = result.mean(np.abs(result["saturation"] - profile))
        return mean, result.history["wetting_in"][-1] / (0.01 * 2 * solution.flux_coefficient * np.sqrt(end)) - 1

    sizes = np.array([50, 100, 200])
    means, uptakes = np.transpose([errors(cells) for cells in sizes])
    assert means[-1] <= 0.0046 and numerics.order(1 / sizes, means) >= 0.85
    assert abs(uptakes[-1]) <= 0.035 and numerics.order(1 / sizes, np.abs(uptakes)) >= 0.85


def test_imbibition_from_a_full_inlet_needs_no_short_steps():
    result = flows.simulate(imbibition(40, 1, 500))
    assert result.summary["steps"] < 50
    flows.assert_within(result, 0.1, 1)


def test_oil_stays_out_of_a_lens_below_its_entry_pressure():
    """A column of 0.8 m of this solvent would bear on the lens with 3.1 kPa."""

    def volume_in_lens(entry):
        curve = {"model": "brooks_corey", "index": 2}
        lens = {"where": "0.5 < x < 1.5 and 0.4 < y < 0.7", "capillary_pressure": curve | {"entry": entry}}
        result = flows.simulate(
            flows.problem(
                mesh={"size": [2, 1.5], "cells": [20, 15]},
                rock={
                    "permeability": 2e-10,
                    "porosity": 0.35,
                    "relative_permeability": curve,
                    "capillary_pressure": curve | {"entry": 400},
                    "region": [lens],
                },
                fluids={
                    "wetting": {"viscosity": 1e-3, "density": 1000},
                    "nonwetting": {"viscosity": 9e-4, "density": 1400},
                    "gravity": [0, -9.81],
                },
                initial={"saturation": 1},
                boundary=[
                    {"group": "xmin", "pressure": flows.formula("1e5 + 9810 * (1.5 - y)", "Pa"), "saturation": 1},
                    {"group": "ymax", "where": "0.8 < x < 1.2", "inflow": {"wetting": 0, "nonwetting": 3e-5}},
                ],
                time={"end": 6000, "step": 100},
            )
        )
        solvent = (1 - result["saturation"]) * result["pore_volume"]
        x, y = result.last.points.T
        assert solvent.sum() == pytest.approx(3e-5 * 0.4 * 6000, rel=1e-5)
        return solvent[(0.51 < x) & (x < 1.49) & (0.41 < y) & (y < 0.69)].sum() / solvent.sum()

    assert volume_in_lens(4000) <= 1e-5 and volume_in_lens(450) > 0.1


def test_a_laminate_has_its_tensor_at_any_period():
    one, other = (flows.simulate(flows.problem(**laminate.two_scale_tables(8, period, 64))) for period in (1e-3, 1e-7))
    np.testing.assert_allclose(one["saturation"], other["saturation"], atol=1e-9)
    expected = laminate.effective_tensors(one.last.points)
    np.testing.assert_allclose(one["permeability"], expected, rtol=0.005)


def test_the_schemes_approach_each_other():
    assert (laminate.scheme_differences(16) >= [3, 3, 14] * laminate.scheme_differences(64)).all()


@pytest.mark.parametrize(
    "path",
    [examples.path("imported_mesh").with_suffix(".msh"), ROOT / "tests/fixtures/meshes/two_groups_41_text.msh"],
    ids=lambda path: path.name,
)
def test_an_imported_mesh_carries_a_linear_pressure(path):
    manufactured.assert_linear_pressure(path)
