"""A given heat duty."""

from dataclasses import dataclass
from typing import Any

from pyomo.environ import units

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.sources.term import SourceTerm


@dataclass(frozen=True)
class Heating(SourceTerm):
    """So many W enter the slurry."""

    duty: float
    CHANGES_SOLVENT = False

    def declare(self, unit: Any) -> None:
        unit.add_input("heat_duty", self.duty, units.W, "Heat that enters the slurry")

    def rates(self, place: Place) -> Amounts:
        return Amounts(heat=place.input("heat_duty") / place.volume)
