"""The effective curves of some blocks of rock."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints

PhasePair = Literal["water-oil", "water-gas", "oil-gas"]
"""What a deck calls the wetting and the non-wetting phase."""

_CLOSED = 1e-12
"""A block is closed along an axis if its K there is below this fraction of the trace."""


@dataclass(frozen=True, eq=False)
class EffectiveCurves:
    """The capillary pressure of each block, and a tensor for each phase, at some levels of its mean saturation.

    The levels run from the driest to the wettest, and all is linear between them. A block with fewer levels than the
    arrays have room for repeats its last. Below, `*blocks` stands for the numbers of blocks along the d axes.

    Attributes:
        centres              (*blocks, d), in m
        levels               (*blocks): how many each has
        permeability         (*blocks, d, d), in m²: the effective tensor of one fluid
        saturation           (*blocks, levels): the wetting phase's, as a mean by pore volume
        capillary_pressure   (*blocks, levels), in Pa
        wetting              (*blocks, levels, d, d), in m²: that phase's permeability, which is k kr in uniform rock
        nonwetting           the same for the other phase
    """

    centres: Floats
    levels: Ints
    permeability: Floats
    saturation: Floats
    capillary_pressure: Floats
    wetting: Floats
    nonwetting: Floats

    def relative_permeabilities(self) -> tuple[Floats, Floats]:
        """kr_w and kr_n, each (*blocks, levels, d, d): entry ij of the phase's tensor over √(K_ii K_jj).

        The diagonal holds the curves along the axes. Along an axis on which a block is closed, it has their mean.
        """
        diagonal = np.einsum("...kk->...k", self.permeability)[..., None, :]
        trace = diagonal.sum(axis=-1, keepdims=True)
        is_open = diagonal > _CLOSED * trace
        inverse_roots = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(diagonal.shape), where=is_open)

        def relative(tensors: Floats, mean: Floats) -> Floats:
            of_closed_axes = (mean[..., None] * ~is_open)[..., None] * np.eye(diagonal.shape[-1])
            return tensors * inverse_roots[..., None] * inverse_roots[..., None, :] + of_closed_axes

        means = self._means()
        return relative(self.wetting, means[..., 0]), relative(self.nonwetting, means[..., 1])

    def _means(self) -> Floats:
        """(*blocks, levels, 2): kr_w and kr_n, each as the trace of the phase's tensor over that of K."""
        trace = np.einsum("...kk->...", self.permeability)[..., None, None]
        of_phases = np.stack([np.einsum("...kk->...", each) for each in (self.wetting, self.nonwetting)], axis=-1)
        return of_phases / np.where(trace > 0, trace, 1.0)


@dataclass(frozen=True, eq=False)
class UpscaledCurves(EffectiveCurves):
    """The `EffectiveCurves` of the blocks of an upscaled model, of which some may be dead.

    Further attributes:
        porosity      (*blocks): of the rock that has permeability. The saturation is of these pores
        mean_curves   (*blocks, levels, 2): kr_w and kr_n, each as the trace of the phase's tensor over that of K.
                      A block without permeability has those of its rock types, though its tensors are 0
    """

    porosity: Floats
    mean_curves: Floats

    def blocks_to_show(self) -> Ints:
        """The numbers, in C order, of the blocks with pores that a fluid can reach. If none has any, those of all."""
        is_live = self.porosity > 0
        return np.flatnonzero(is_live) if is_live.any() else np.arange(is_live.size)

    def _means(self) -> Floats:
        return self.mean_curves
