"""The multigrid preconditioner of a large pressure matrix, chosen by what the loaded PETSc has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc


@dataclass(frozen=True)
class Multigrid:
    description: str
    options: Mapping[str, object]
    """PETSc's options, without a prefix."""


_GENTLE_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.05,
    "pc_gamg_threshold_scale": 0.5,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# Coarsening gently follows the layers best, but their coarse levels fill in unless the prolongator is filtered.
_FILTER = {"pc_gamg_prolongator_filter": 0.08}
FILTERED_GAMG = Multigrid("GAMG with a filtered prolongator", _GENTLE_GAMG | _FILTER)
PLAIN_GAMG = Multigrid("GAMG without a smoothed prolongator", _GENTLE_GAMG | {"pc_gamg_agg_nsmooths": 0})
# hypre's own defaults suit 2D. These keep the coarse levels sparse in 3D, and the cycle symmetric.
BOOMERAMG = Multigrid(
    "hypre's BoomerAMG",
    {
        "pc_type": "hypre",
        "pc_hypre_type": "boomeramg",
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_no_CF": True,
        "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
        "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
    },
)


@cache
def default_multigrid() -> Multigrid:
    """The first of the three whose every option this PETSc knows."""
    if gamg_reads(_FILTER):
        return FILTERED_GAMG
    if PETSc.Sys.hasExternalPackage("hypre"):
        return BOOMERAMG
    return PLAIN_GAMG


def gamg_reads(options: Mapping[str, object]) -> bool:
    """PETSc passes over an option that it does not know. So try them on a preconditioner that is thrown away."""
    prefix = "hmmpetsc_trial_"
    with DefaultOptions({"pc_type": "gamg", **options}, prefix):
        trial = PETSc.PC().create(PETSc.COMM_SELF)
        trial.setOptionsPrefix(prefix)
        trial.setFromOptions()
        trial.destroy()
        return all(PETSc.Options().used(prefix + name) for name in options)
