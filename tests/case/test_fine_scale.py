"""Which cells the fine scale takes, and what it refuses."""

import numpy as np
import pytest
import tomli_w

from hmmpetsc.case import build_case, memory
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from run.testbed import flows
from tests.simulation.fine.support import fine_problem
from tests.support import ROOT, hmmpetsc

FINE = {"scale": "fine"}
WELL = {"name": "w", "position": [0.3, 0.3], "radius": 1e-3, "pressure": 1}


def warnings_of(**tables):
    warnings = build_case(flows.tables(**({"solver": FINE} | tables))).warnings
    return "\n".join(text for text in warnings if "unusual" not in text)


def test_every_border_of_every_grid_counts_and_refine_splits_the_cells():
    rock = {"permeability": np.ones((2, 3)), "porosity": np.full((3, 3), 0.2)}
    x, y = fine_problem(mesh={"cells": [1, 1], "refine": [1, 2]}, rock=rock).cell_grid.edges
    np.testing.assert_allclose(x, [0, 1 / 3, 1 / 2, 2 / 3, 1])
    np.testing.assert_allclose(y, np.linspace(0, 1, 7))


def test_rock_without_a_grid_is_sampled_on_the_blocks_of_the_mesh():
    rock = {"permeability": flows.formula("1 + x", "m^2"), "region": [{"where": "y > 0.6", "permeability": 7}]}
    result = flows.simulate(fine_problem(mesh={"cells": [2, 3], "refine": 2}, rock=rock))
    x, y = result.last.points.T
    assert len(x) == 24
    np.testing.assert_allclose(result["permeability"][:, 0, 0], np.where(y > 0.6, 7, 1 + x))


REFUSED = {
    "full tensor": {"rock": {"permeability": [[2, 1], [1, 2]]}},
    "cells that are boxes": {"mesh": {"file": str(ROOT / "hmmpetsc/examples/imported_mesh.msh")}},
    "false pattern": {"rock": {"permeability": {"formula": "2 + sin(2 * pi * X)", "period": 0.01, "unit": "m^2"}}},
    "wider than the model": {"well": [WELL | {"skin": -9}]},
    "dead rock": {"well": [WELL], "rock": {"region": [{"where": "x < 0.5", "permeability": 0}]}},
    "centre of no cell": {"rock": {"region": [{"where": "x < 0.05", "permeability": 2}]}},
    "no outer face": {"boundary": [{"where": "x > 2", "pressure": 1}]},
    "cells of the fine scale need about 220,000 GB": {"mesh": {"size": [1, 1, 1], "cells": [10**4, 10**4, 10**3]}},
}


@pytest.mark.parametrize("reason", REFUSED)
def test_check_and_run_refuse_alike_and_write_nothing(tmp_path, reason):
    case = tmp_path / "case.toml"
    case.write_text(tomli_w.dumps(flows.tables(solver=FINE, **REFUSED[reason])))
    assert reason in hmmpetsc("check", case, status=2).stderr
    assert reason in hmmpetsc("run", case, "--output", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_only_active_cells_count_against_the_memory(monkeypatch):
    monkeypatch.setattr(memory, "_available_bytes", lambda comm: 1e9)
    rock = np.ones((1000, 1000))
    with pytest.raises(InputError, match="1,000,000 cells of the fine scale need about 2.4 GB .* can get 1.0 GB"):
        fine_problem(rock={"permeability": rock})
    rock[250:] = 0
    tables = flows.tables(solver=FINE, rock={"permeability": rock, "porosity": rock / 2})
    assert any("fully implicit" in text for text in build_case(tables, comm=MPI.COMM_SELF).warnings)


def test_the_ranks_of_a_node_share_its_memory():
    class FourRanksOnTwoNodes:
        def allgather(self, own):
            return [("a", 8e9, np.inf), ("a", 8e9, np.inf), ("b", 8e9, 1e9), ("b", 8e9, 2e9)]

    assert memory.shortage(11e9, FourRanksOnTwoNodes()) is None
    assert memory.shortage(12e9, FourRanksOnTwoNodes()) == "12 GB of memory, and this run can get 11 GB"


def test_keys_without_effect_draw_a_warning():
    assert warnings_of() == ""
    assert "adapt.levels: this has no effect" in warnings_of(adapt={"levels": 2})
    assert "multiscale.enabled: this has no effect" in warnings_of(multiscale={"enabled": False})
    assert "pressure_lag: this has no effect" in warnings_of(solver={"pressure_lag": 0.2})
    assert "along y the rock's own cells are only 2" in warnings_of(rock={"permeability": np.ones((8, 2))})
