"""An earlier path of these names."""

from hmmpetsc.model.given_arrays import gridded_tensor

__all__ = ["gridded_tensor"]
