"""A small sound case, to be changed by `--set` strings."""

import pytest

from hmmpetsc.case import load_case
from hmmpetsc.errors import InputError

TEXT = """# Grès de Fontainebleau, 20 °C
[mesh]
size = ["10 m", "20 m"]
cells = [5, 4]

[rock]
permeability = "100 mD"
porosity = 0.2
relative_permeability = { model = "corey", exponents = [2, 3] }

[fluids]
wetting = { viscosity = "1 cP", density = 1000 }
nonwetting = { viscosity = "5 cP", density = 800 }

[initial]
saturation = 0.1

[[boundary]]
group = "xmax"
pressure = "1 bar"

[[well]]
name = "A"
position = [1, 2]
radius = "10 cm"
inject = "wetting"
rate = "8.64 m3/day"

[time]
end = "10 day"
"""
SOLID = ("mesh.size=[10, 20, 5]", "mesh.cells=[2, 2, 2]")


def written(folder, text=TEXT):
    (folder / "a.toml").write_text(text, encoding="utf-8")
    return folder / "a.toml"


def load(folder, *settings):
    return load_case(written(folder), settings)


def problems(folder, *settings):
    with pytest.raises(InputError) as caught:
        load(folder, *settings)
    return caught.value.problems
