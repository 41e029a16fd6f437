"""An earlier path of these names."""

from hmmpetsc.model.fields import Constant, Field, Grid, Tensor

__all__ = ["Constant", "Field", "Grid", "Tensor"]
