"""Adding pure antisolvent."""

from dataclasses import dataclass
from typing import Any

from pyomo.environ import units

from pyocryst.chemistry.liquor import Liquor
from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.sources.term import SourceTerm
from pyocryst.errors import InputError


@dataclass(frozen=True)
class AntisolventAddition(SourceTerm):
    """So many m³/s enter a tank, or each segment of a tube at its start. Mixing gives off no heat."""

    flow: float
    temperature: float | None
    """In K, or None for the slurry's own."""

    def declare(self, unit: Any) -> None:
        if unit.contents.material.antisolvent is None:
            raise InputError("antisolvent_flow: the material has no antisolvent; give it one")
        for zone in unit.zones():
            constant(zone, "F_antisolvent", self.flow, FLOW, "Flow of antisolvent", unit.time)
        if self.temperature is not None:
            unit.add_input("T_antisolvent", self.temperature, units.K, "Temperature of the antisolvent")

    def rates(self, place: Place) -> Amounts:
        if not place.unit.starts_zone(place.holder):
            return Amounts()
        temperature = place.T if self.temperature is None else place.input("T_antisolvent")
        added = Liquor(place.contents.material, temperature, w=1.0, replaced=place.liquor.replaced)
        heat = 0 if self.temperature is None else added.enthalpy_above(place.T)
        return Amounts(antisolvent=1, heat=heat) * (added.density * place.input("F_antisolvent") / place.volume)
