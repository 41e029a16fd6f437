"""The solvers' defaults fit the PETSc that is loaded."""

import numpy as np

from hmmpetsc.parallel.runtime import PETSc
from hmmpetsc.solvers import multigrid, pressure
from run.testbed import flows

HAS_HYPRE = PETSc.Sys.hasExternalPackage("hypre")


def layered_flood():
    """Just too large for the direct solver."""
    permeability = np.exp(np.random.default_rng(3).normal(0, 1.5, (17, 17, 13)))
    return flows.problem(
        mesh={"size": [1, 1, 0.05], "cells": [17, 17, 13]},
        rock={"permeability": permeability},
        multiscale={"enabled": False},
        estimator={"enabled": False},
        boundary=flows.SIDE_TO_SIDE,
        solver={"tolerance": 1e-8},
        time={"end": 0.02, "step": 0.01, "adaptive": False},
    )


def test_an_unknown_option_is_noticed():
    before = PETSc.Options().getAll()
    assert multigrid.gamg_reads({"pc_gamg_threshold": 0.1})
    assert not multigrid.gamg_reads({"pc_gamg_threshold": 0.1, "pc_gamg_no_such_thing": 1})
    assert multigrid.gamg_reads({"pc_gamg_prolongator_filter": 0.1}) == (PETSc.Sys.getVersion() >= (3, 26))
    assert PETSc.Options().getAll() == before


def test_without_the_filter_the_next_best_is_taken(monkeypatch):
    monkeypatch.setattr(multigrid, "gamg_reads", lambda options: False)
    assert multigrid.default_multigrid.__wrapped__() is (multigrid.BOOMERAMG if HAS_HYPRE else multigrid.PLAIN_GAMG)


def test_petsc_reads_every_default_and_each_multigrid_gives_the_same_answer(monkeypatch):
    saturations = []
    for choice in (multigrid.default_multigrid(), multigrid.PLAIN_GAMG, *[multigrid.BOOMERAMG] * HAS_HYPRE):
        monkeypatch.setattr(pressure, "default_multigrid", lambda choice=choice: choice)
        database = PETSc.Options()
        outside = set(database.getAll())
        with flows.opened(layered_flood()) as simulation:
            while not simulation.finished:
                simulation.step()
            defaults = set(database.getAll()) - outside
            assert database["pressure_pc_type"] == choice.options["pc_type"]
            assert [name for name in defaults if not database.used(name)] == []
            assert simulation.summary()["failed_steps"] == 0
            saturations.append(simulation.snapshot().fields["saturation"])
    np.testing.assert_allclose(saturations, [saturations[0]] * len(saturations), atol=1e-6)
