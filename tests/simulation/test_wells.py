import numpy as np
import pytest

from hmmpetsc.errors import InputError
from run.testbed import flows

INJECTOR = {"name": "in", "radius": 1e-3, "inject": "wetting"}
FULL = {"initial": {"saturation": 1}, "time": {"step": 1, "adaptive": False}}


def radial_flow(dim, well):
    """The last record of a well in a unit box, on whose sides p = −ln(r) / 2π: the pressure of a unit rate from it."""
    x, y = well["position"]
    radial = flows.formula(f"-log(hypot(x - {x}, y - {y})) / (2 * pi)", "Pa")
    sides = [{"group": side, "pressure": radial} for side in ("xmin", "xmax", "ymin", "ymax")]
    mesh = {"size": [1] * dim, "cells": [16, 16, 3][:dim]}
    result = flows.simulate(flows.problem(mesh=mesh, boundary=sides, well=[well], **FULL))
    (record,) = result.wells[-1]
    return record


def thiem_pressure(skin):
    """The bottom-hole pressure that goes with a unit rate in `radial_flow`."""
    return (skin - np.log(INJECTOR["radius"])) / (2 * np.pi)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("position", [[0.5, 0.5], [0.52, 0.47]])
def test_the_pressure_of_a_well_is_thiems(dim, position):
    well = radial_flow(dim, INJECTOR | {"position": position, "rate": 1})
    assert well.pressure == pytest.approx(thiem_pressure(skin=0), rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("skin", [-0.8, 3, 20])
def test_a_skin_adds_thiems_pressure_drop(dim, skin):
    well = INJECTOR | {"position": [0.52, 0.47], "rate": 1}
    pressure = radial_flow(dim, well | {"skin": skin}).pressure
    assert pressure == pytest.approx(thiem_pressure(skin), rel=0.002)
    assert pressure - radial_flow(dim, well).pressure == pytest.approx(skin / (2 * np.pi), rel=1e-3)


def test_a_well_on_pressure_with_a_skin_has_thiems_rate():
    well = radial_flow(2, INJECTOR | {"position": [0.52, 0.47], "skin": 4, "pressure": thiem_pressure(skin=4)})
    assert well.wetting_rate == pytest.approx(1, rel=0.001)


def test_wells_in_corners_give_muskats_five_spot():
    wells = [
        INJECTOR | {"position": [0, 0], "rate": 0.25},
        {"name": "out", "position": [1, 1], "radius": 1e-3, "pressure": 0},
    ]
    result = flows.simulate(flows.problem(mesh={"cells": [16, 16]}, well=wells, **FULL))
    assert result.wells[-1][0].pressure == pytest.approx((np.log(np.sqrt(2) / 1e-3) - 0.619) / np.pi, rel=0.02)


def test_a_horizontal_well_is_a_vertical_one_turned():
    def pressure(path, sides):
        boundary = [{"group": f"{axis}{end}", "pressure": 0} for axis in sides for end in ("min", "max")]
        problem = flows.problem(
            mesh=flows.box(3, 8), boundary=boundary, well=[INJECTOR | {"path": path, "rate": 1}], **FULL
        )
        return flows.simulate(problem).wells[-1][0].pressure

    vertical = pressure([[0.45, 0.45, 0.2], [0.45, 0.45, 0.8]], "xy")
    assert pressure([[0.2, 0.45, 0.45], [0.8, 0.45, 0.45]], "yz") == pytest.approx(vertical, rel=1e-3)


def test_a_schedule_with_a_shut_in_and_a_pressure_limit():
    well = INJECTOR | {"position": [0.3, 0.4], "rate": [[0, 0.1], [0.25, 0], [0.55, 50]], "pressure": 2}
    result = flows.simulate(flows.problem(initial={"saturation": 1}, boundary=flows.SIDE_TO_SIDE[1:], well=[well]))
    time = result.history["time"]
    rate, pressure = np.array([(row[0].wetting_rate, row[0].pressure) for row in result.wells]).T
    assert {0.25, 0.55} <= set(time)
    np.testing.assert_allclose(rate[time <= 0.25], 0.1)
    np.testing.assert_array_equal(rate[(time > 0.25) & (time <= 0.55)], 0)
    np.testing.assert_allclose(pressure[time > 0.55], 2)
    np.testing.assert_allclose(rate[time > 0.55], 0.1 * 2 / pressure[0], rtol=1e-5)


def test_a_limit_stops_injection_into_closed_rock():
    wells = [
        INJECTOR | {"position": [0.2, 0.2], "rate": 0.2, "pressure": 9},
        {"name": "out", "position": [0.8, 0.8], "radius": 1e-3, "rate": [[0, 0.1], [0.5, 0]]},
    ]
    result = flows.simulate(flows.problem(well=wells))
    assert result.history["wetting_in"][-1] == pytest.approx(0.05, rel=1e-5)
    np.testing.assert_allclose(result["pressure"], 9, rtol=1e-3)


def test_a_producer_never_injects():
    well = {"name": "out", "position": [0.5, 0.5], "radius": 1e-3, "pressure": 5}
    result = flows.simulate(flows.problem(boundary=flows.SIDE_TO_SIDE, well=[well]))
    assert max(abs(row[0].wetting_rate) + abs(row[0].nonwetting_rate) for row in result.wells) < 1e-7


def test_a_well_in_dead_rock_is_refused():
    rock = {"region": [{"where": "x < 0.5", "permeability": 0}]}
    well = INJECTOR | {"position": [0.2, 0.4], "rate": 1}
    with pytest.raises(InputError, match="dead rock"):
        flows.simulate(flows.problem(rock=rock, boundary=flows.SIDE_TO_SIDE[1:], well=[well]))
