"""The effective curves of some blocks of rock."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints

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

        def relative(tensors: Floats) -> Floats:
            mean = np.einsum("...kk->...", tensors)[..., None] / np.where(trace > 0, trace, 1.0)
            of_closed_axes = (mean * ~is_open)[..., None] * np.eye(diagonal.shape[-1])
            return tensors * inverse_roots[..., None] * inverse_roots[..., None, :] + of_closed_axes

        return relative(self.wetting), relative(self.nonwetting)
