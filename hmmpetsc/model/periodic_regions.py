"""Regions that take a part of each period, as the coarse mesh sees them.

No cell of that mesh lies in such a region. So its permeability and porosity become part of the two-scale fields of the
entries before it, and its curves are left to the windows.
"""

from collections.abc import Sequence
from dataclasses import replace

from hmmpetsc.model.fields import Alternation, Field, Tensor
from hmmpetsc.model.rock import Rock


def without_periodic_regions(rocks: Sequence[Rock]) -> tuple[Rock, ...]:
    """Each such region keeps its place, as an entry that selects every cell and sets nothing."""
    result = list(rocks)
    for number, region in enumerate(rocks):
        if region.selection.period:
            result[:number] = [with_region_laid_over(rock, region) for rock in result[:number]]
            result[number] = Rock()
    return tuple(result)


def with_region_laid_over(rock: Rock, region: Rock) -> Rock:
    """With the region's permeability and porosity where its conditions hold."""
    made: dict[tuple[int, int], Field] = {}

    def alternation(inside: Field, outside: Field) -> Field:
        """Entries that were one object stay one, and are evaluated once."""
        new = inside if inside == outside else Alternation(region.selection.conditions, inside, outside)
        return made.setdefault((id(inside), id(outside)), new)

    if rock.permeability and region.permeability:
        rows = zip(region.permeability.entries, rock.permeability.entries, strict=True)
        rock = replace(rock, permeability=Tensor(tuple(tuple(map(alternation, *row)) for row in rows)))
    if rock.porosity and region.porosity:
        rock = replace(rock, porosity=alternation(region.porosity, rock.porosity))
    return rock
