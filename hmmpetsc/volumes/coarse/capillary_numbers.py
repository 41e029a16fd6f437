"""Which limit holds in a window. Its capillary number is

    Ca = (the drop in pressure across it) / (the contrast in Pc within it)

The drop is that of the flow and of buoyancy, along the axes on which the curves vary. Along laminae it counts too, but
only by the square of their thickness over the model's length: so long the fluids have to pass between them.
"""

import numpy as np

from hmmpetsc.cell.two_phase.survey import Survey
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tensors.stacks import reciprocal
from hmmpetsc.model.problem import Problem
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

CHANGE_OF_LIMIT = 3.0
"""The capillary limit is the closer one below this number, and the viscous one above it."""
SURELY_CAPILLARY = 0.03
SURELY_VISCOUS = 30.0
"""Between these two, either limit may be far off."""


def flow_gradients(problem: Problem, volumes: CoarseVolumes, velocities: Floats) -> Floats:
    """(cells, d), in Pa/m: along each axis, the size of the gradient that drives the (cells, d) total velocities.

    It is taken for the more viscous phase. So it does not change as a front passes, and holds before that arrives.
    """
    medium = volumes.medium
    permeability = np.einsum("nkk->nk", medium.values.tensor)[medium.tensor_index].mean(axis=1)
    viscosity = max(problem.fluids.wetting.viscosity, problem.fluids.nonwetting.viscosity)
    return viscosity * np.abs(velocities) * reciprocal(permeability)


def capillary_numbers(problem: Problem, survey: Survey, gradients: Floats, permeability: Floats) -> Floats:
    """(n,), for windows with these (n, d) `flow_gradients` and permeabilities. It is infinite without a contrast."""
    fluids = problem.fluids
    buoyancy = np.abs((fluids.wetting.density - fluids.nonwetting.density) * np.array(fluids.gravity))
    # In 1/m⁴: how quickly the fluids pass between the laminae, by the best axis.
    passing = (permeability * reciprocal(survey.lengths**2)).max(axis=1, keepdims=True, initial=0)
    along_laminae = permeability * reciprocal(passing) / (problem.mesh.upper - problem.mesh.lower)
    drop = ((gradients + buoyancy) * np.where(survey.lengths > 0, survey.lengths, along_laminae)).sum(axis=1)
    return np.divide(drop, survey.contrast, out=np.full(len(drop), np.inf), where=survey.contrast > 0)
