"""The properties of the rock in a part of the mesh."""

from dataclasses import dataclass
from typing import Literal

from hmmpetsc.model.curves import CapillaryPressure, RelativePermeability
from hmmpetsc.model.fields import Field, Tensor
from hmmpetsc.model.leverett import Leverett
from hmmpetsc.model.selection import Selection

CURVE_PROPERTIES = ("relative_permeability", "capillary_pressure", "residual_saturations", "leverett")
"""Those that together make a rock type."""


@dataclass(frozen=True)
class Rock:
    """Properties of the selected rock. None leaves what an earlier entry set."""

    selection: Selection = Selection()
    permeability: Tensor | None = None
    porosity: Field | None = None
    relative_permeability: RelativePermeability | None = None
    capillary_pressure: CapillaryPressure | None = None
    residual_saturations: tuple[float, float] | None = None
    leverett: Leverett | Literal[False] | None = None
    """False takes back an earlier entry's scaling. The first entry may leave it None, which then means the same."""
    within: int | None = None
    """For a rock type of a deck's SATNUM, the place of the entry that names the deck. The type holds only among that
    entry's cells, and yields to the entries after that one. Such types stand last, behind the case's own regions."""
    is_between_centres: bool = False
    """Whether it is such a type, and holds the centre of no base cell."""

    @property
    def fields(self) -> list[Field]:
        """Its conditions, and what it gives of the permeability and the porosity."""
        permeability = self.permeability.parts if self.permeability else ()
        return [*self.selection.conditions, *permeability, *([self.porosity] if self.porosity else [])]
