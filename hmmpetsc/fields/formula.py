"""An earlier path of these names."""

from hmmpetsc.model.formula import Formula

__all__ = ["Formula"]
