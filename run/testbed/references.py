"""The cases of the reference data, and how far a run of each is from its known answer."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.case import load_case
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.parallel.runtime import MPI
from run.testbed import laminate
from run.testbed.paths import DATA, SPE10, reference_case
from run.testbed.similarity import welge

ADAPTED = ["mesh.cells=[12,44]", "adapt.levels=3", "adapt.max_vertices=2000"]
"""Settings for `spe10_layer`."""
LAYERED = {
    name: ["mesh.follow_layers=true", f"mesh.cells={cells}"]
    for name, cells in {"top6": [15, 55, 6], "channels": [8, 28, 10], "full": [12, 35, 85]}.items()
}
"""Settings for the three blocks of SPE10, with one plane of vertices for each layer."""
FINE = "solver.scale=fine"
RESOLVED = ["mesh.cells=[60,220]", "multiscale.enabled=false"]
"""Settings for `spe10_layer` that give each voxel its own cells."""


def problem(name, *settings):
    """One of the cases, changed by settings of the form `KEY=VALUE`."""
    return load_case(reference_case(name), settings, MPI.COMM_SELF).problem


def layer_settings(layer):
    """What puts another of the 85 layers into `spe10_layer`."""
    grid = f'file = "{SPE10}", axes = "zyx", layers = [{layer}, {layer}]'
    return [
        f'rock.permeability={{{grid}, key = "kx", unit = "mD"}}',
        f'rock.porosity={{{grid}, key = "phi", minimum = 0.001}}',
    ]


def layer_problem(layer, *settings):
    """The five-spot in one layer of SPE10."""
    return problem("spe10_layer", *layer_settings(layer), *settings)


def stored_oil(name):
    """The times in s and the cumulative oil in m³ of another simulator's run, such as `flow_top6`."""
    return np.loadtxt(DATA / f"reference/{name}.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T


def flow_oil(layer):
    """The `stored_oil` of OPM Flow on layer 1, 10, 36 or 85."""
    return stored_oil(f"flow_layer{layer:02d}")


def oil_curve(history):
    """The times in s and the cumulative oil in m³ of one of our runs."""
    return history["time"], history["nonwetting_out"]


def oil_error(curve, reference):
    """The largest difference in cumulative oil over the reference's times, as a fraction of its last value."""
    times, reference_oil = reference
    oil = np.interp(times, *curve)
    return float(np.abs(oil - reference_oil).max() / reference_oil[-1])


def buckley_leverett_error(result):
    """The mean error in saturation at the end of `buckley_leverett`."""

    def fractional_flow(s):
        return s**3.5 / (s**3.5 + (1 - s) ** 2 * (1 - s**1.5))

    exact = welge(fractional_flow, low=0.2, high=0.8, reach=3e-7 * 1e7 / 0.2)
    return result.mean(np.abs(result["saturation"] - exact(result.last.points[:, 0])))


def mcwhorter_profile():
    """The distances in m and the saturations of the exact solution at the end of `mcwhorter`."""
    return np.loadtxt(DATA / "reference/mcwhorter.csv", delimiter=",", skiprows=1).T


def mcwhorter_error(result):
    """The mean error in saturation at the end of `mcwhorter`."""
    exact = np.interp(result.last.points[:, 0], *mcwhorter_profile(), right=0.05)
    return result.mean(np.abs(result["saturation"] - exact))


def two_scale_tensors(result):
    """(vertices, 2, 2): the exact effective permeability of `two_scale`, in m²."""
    return 1000 * MILLIDARCY * laminate.effective_tensors(result.last.points)


class Plume(NamedTuple):
    volume: float
    """In m³."""
    centre: np.ndarray
    """Of its mass, in m."""
    fraction_in_lens: float


def lens_plume(result):
    """Where the solvent is at the end of `lens`."""
    solvent = (1 - result["saturation"]) * result["pore_volume"]
    volume = solvent.sum()
    x, y = result.last.points.T
    # A vertex on the rim of the lens holds some of the rock outside it.
    is_inside = (1.01 < x) & (x < 3.99) & (2.01 < y) & (y < 2.99)
    return Plume(volume, solvent @ result.last.points / volume, solvent[is_inside].sum() / volume)
