"""A small flood as a case file, on a fixed or an adapting mesh, for whatever runs into a folder."""

import numpy as np

FLOOD = """
[mesh]
size = [100, 100]
cells = [6, 6]

[rock]
permeability = { file = "rock.npy", unit = "mD" }
porosity = 0.2
residual_saturations = [0.1, 0.1]
relative_permeability = { model = "corey", exponents = [2, 2] }
capillary_pressure = { model = "linear", maximum = "5 kPa" }

[fluids]
wetting = { viscosity = "1 cP", density = 1000 }
nonwetting = { viscosity = "3 cP", density = 800 }

[initial]
saturation = 0.1

[[well]]
name = "in"
position = [11, 13]
radius = 0.1
inject = "wetting"
rate = "10 m^3/day"

[[well]]
name = "=out, far"
position = [88, 91]
radius = 0.1
pressure = "100 bar"

[time]
end = "100 day"
step = "5 day"

[solver]
tolerance = 1e-10

[output]
every = "20 day"
report = false
"""
# A mesh that adapts to two wells comes to rest. With most of the water coming from one side, it follows the front.
FRONT = FLOOD.replace('"10 m^3/day"', '"0.1 m^3/day"').replace('pressure = "100 bar"', 'rate = "0.1 m^3/day"')
FRONT += """
[[boundary]]
group = "xmin"
inflow = { wetting = "0.099 m/day", nonwetting = 0 }

[[boundary]]
group = "xmax"
pressure = "100 bar"

[adapt]
levels = 2
max_vertices = 250
"""


def write_flood(folder, adaptive=False, seed=1):
    """Write the case and its rock into the folder, and return the path of the case."""
    folder.mkdir(parents=True, exist_ok=True)
    scatter = np.random.default_rng(seed).normal(0, 0.1, (24, 24))
    np.save(folder / "rock.npy", 100 * np.exp(scatter))
    case = folder / "flood.toml"
    case.write_text(FRONT if adaptive else FLOOD)
    return case
