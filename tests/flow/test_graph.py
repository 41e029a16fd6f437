"""The equations and the solvers on a graph that no mesh made."""

import numpy as np
import pytest

from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE
from hmmpetsc.flow.step import pose_step
from hmmpetsc.model.curves import CoreyRelPerm, LinearPressure, RockCurves
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from tests.flow import ten_volumes
from tests.support import ROOT, python


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_flood_through_ten_volumes(ranks):
    assert python("-m", "mpi4py", "-m", ten_volumes.__name__, ranks=ranks, cwd=ROOT).stdout.count("agrees") == ranks


def test_a_closed_column_of_two_rocks_comes_to_capillary_gravity_equilibrium():
    rock_types = [RockCurves(CoreyRelPerm((1, 1)), LinearPressure(maximum)) for maximum in (6e4, 8e4)]
    with ten_volumes.column(MPI.COMM_SELF, rock_types, [0] * 6 + [1] * 4, wells=(), gravity=10) as (operator, solver):
        state, time = ten_volumes.uniform_state(operator, 0.5), 0.0
        for length in 1e4 * 2.0 ** np.arange(16):
            state = solver.solve(state, time, time + length).outcome.state
            time += length
        np.testing.assert_allclose(np.diff(state.volume_properties[:, CAPILLARY_PRESSURE]), 300 * 10, rtol=1e-6)
        assert state.saturation @ ten_volumes.PORE_VOLUMES == pytest.approx(0.5 * ten_volumes.PORE_VOLUMES.sum())


def test_an_evaluation_does_not_depend_on_those_before_it():
    random = np.random.default_rng(0)
    with ten_volumes.column(MPI.COMM_SELF) as (operator, _):
        old = ten_volumes.uniform_state(operator, 0.3)
        steps = [pose_step(operator, old, 0, end) for end in (1e3, 1e4)]
        pressures, saturations = random.uniform(0, 2e7, (2, 10)), random.uniform(0, 1, (2, 10))
        assembler = Assembler(operator, Clock())
        for step, pressure, saturation, with_jacobian in random.integers(2, size=(40, 4)):
            arguments = steps[step], np.column_stack([pressures[pressure], saturations[saturation]])
            found = assembler.linearise(*arguments).evaluation if with_jacobian else assembler.evaluate(*arguments)
            np.testing.assert_array_equal(found.residual, Assembler(operator, Clock()).evaluate(*arguments).residual)
