"""A product that is not a fair sample of the vessel."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import Block

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.size_law import SizeLaw
from pyocryst.crystallizers.sources.term import SourceTerm


@dataclass(frozen=True)
class ProductRemoval(SourceTerm):
    """The outflow carries h(L)·n (Randolph and Larson, 1988). The flow takes n already, so this takes the rest."""

    removal: SizeLaw
    CHANGES_SOLVENT = False

    @property
    def needs_volume(self) -> bool:
        return self.removal.uses_volume

    def declare(self, unit: Any) -> None:
        unit.product = Block(concrete=True)
        unit.contents.add_variables(unit.product, unit.time)

    def rates(self, place: Place) -> Amounts:
        unit, leaving = place.unit, self.removal.select(place)
        unit.equate(place.new_block(), unit.product, place.t, place.state.with_solids(leaving))
        return (place.solids - leaving) * (unit.outflow(place) / place.volume)
