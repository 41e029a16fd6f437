"""The solvers' work, pinned on 1, 2 and 3 ranks. A wrong derivative or a weaker preconditioner shows here first.

The counts are those of PETSc 3.26. If a change lowers them, pin the new ones.
"""

import json

import pytest

from hmmpetsc.solvers import multigrid
from tests.support import ROOT, python

NEWTON = {"viscous": 40, "capillary": 39, "layered": 16}
"""The same on any number of ranks, to within one."""
LINEAR = {"viscous": {1: 119, 2: 131, 3: 138}, "capillary": {1: 634, 2: 688, 3: 776}}
"""By the number of ranks. The pressure matrix of these two is factorised."""
LINEAR_WITH_MULTIGRID = {
    multigrid.FILTERED_GAMG.description: {1: 82, 2: 104, 3: 134},
    multigrid.BOOMERAMG.description: {1: 58, 2: 75, 3: 87},
    multigrid.PLAIN_GAMG.description: {1: 219, 2: 277, 3: 279},
}
"""Those of `layered`, for each preconditioner that a PETSc may get."""
NEWTON_ROOM = 0.1
LINEAR_ROOM = 0.15
MULTIGRID_ROOM = 0.35
"""Coarsening changes from one version of PETSc to the next."""


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_iteration_counts_are_the_pinned_ones(ranks):
    done = python("-m", "mpi4py", "-m", "tests.solvers.iteration_counts", ranks=ranks, cwd=ROOT)
    counts = json.loads(done.stdout)
    newton = {case: found["newton"] for case, found in counts.items()}
    assert newton == pytest.approx(NEWTON, rel=NEWTON_ROOM)
    for case, by_ranks in LINEAR.items():
        assert counts[case]["linear"] == pytest.approx(by_ranks[ranks], rel=LINEAR_ROOM), case
    by_ranks = LINEAR_WITH_MULTIGRID[multigrid.default_multigrid().description]
    assert counts["layered"]["linear"] == pytest.approx(by_ranks[ranks], rel=MULTIGRID_ROOM)
