"""How a crystallizer is operated: its arguments, and the source terms that they stand for."""

from numbers import Real
from typing import Any

from pyocryst import checks
from pyocryst.chemistry.material import Material
from pyocryst.crystallizers.fluids import Coolant
from pyocryst.crystallizers.size_law import SizeLaw
from pyocryst.crystallizers.sources.antisolvent_addition import AntisolventAddition
from pyocryst.crystallizers.sources.crystallization import Crystallization
from pyocryst.crystallizers.sources.evaporation import Boiling, Evaporation
from pyocryst.crystallizers.sources.fines_dissolution import FinesDissolution
from pyocryst.crystallizers.sources.heating import Heating
from pyocryst.crystallizers.sources.inclusion import Inclusion
from pyocryst.crystallizers.sources.product_removal import ProductRemoval
from pyocryst.crystallizers.sources.term import SourceTerm
from pyocryst.crystallizers.sources.wall import Wall
from pyocryst.errors import InputError

CRYSTALLIZER_ARGUMENTS: dict[str, tuple[Any, str]] = {
    "coolant": (Coolant, "a Coolant"),
    "temperature": (Real, "the slurry's prescribed temperature in K"),
    "jacket_temperature": (Real, "the jacket's prescribed temperature in K"),
    "antisolvent_flow": (Real, "a flow in m³/s"),
    "antisolvent_temperature": (Real, "a temperature in K"),
    "sources": (list, "a list of SourceTerms"),
}
TANK_ARGUMENTS: dict[str, tuple[Any, str]] = {
    "evaporation": (Real, "a rate in kg/s"),
    "heat_duty": (Real, "a duty in W"),
    "fines_removal": (object, "a law of L"),
    "fines_flow": (Real, "a flow in m³/s"),
}


class Operation:
    """The checked arguments of a crystallizer. One that its type lacks is None."""

    def __init__(self, config: Any) -> None:
        self.coolant, self.jacket_temperature = config.coolant, config.jacket_temperature
        self.temperature, self.heat_duty = config.temperature, getattr(config, "heat_duty", None)
        self.antisolvent_flow, self.antisolvent_temperature = config.antisolvent_flow, config.antisolvent_temperature
        self.evaporation = getattr(config, "evaporation", None)
        self.fines_removal = getattr(config, "fines_removal", None)
        self.fines_flow = getattr(config, "fines_flow", None)
        self.product_removal = getattr(config, "product_removal", None)
        self.sources = list(config.sources or ())
        self._check()

    def _check(self) -> None:
        checks.positive(self, "temperature", "jacket_temperature", "antisolvent_temperature")
        checks.positive(self, "antisolvent_flow", "evaporation", "fines_flow", or_zero=True)
        if self.heat_duty is not None:
            checks.finite(self, "heat_duty")
        for term in self.sources:
            checks.instance("sources", term, SourceTerm, "an object of a subclass of SourceTerm")
        if self.coolant is not None and self.jacket_temperature is not None:
            raise InputError("jacket_temperature: the coolant sets this temperature too; remove one of the two")
        if self.boils and self.evaporation is not None:
            raise InputError("evaporation: with a temperature and a heat_duty it is a result; remove one of the three")
        if self.antisolvent_temperature is not None and self.antisolvent_flow is None:
            raise InputError("antisolvent_temperature: no antisolvent is added; pass antisolvent_flow= too")
        if self.fines_flow is not None and self.fines_removal is None:
            raise InputError("fines_flow: nothing says which crystals it takes; pass fines_removal= too")

    @property
    def has_jacket(self) -> bool:
        """Whether heat passes through the wall."""
        return self.coolant is not None or self.jacket_temperature is not None

    @property
    def boils(self) -> bool:
        """Whether the evaporation follows from the energy balance."""
        return self.temperature is not None and self.heat_duty is not None

    @property
    def says_how_heat_passes(self) -> bool:
        """Whether anything determines the slurry's temperature."""
        return self.has_jacket or self.temperature is not None or self.heat_duty is not None

    def source_terms(self, material: Material) -> list[SourceTerm]:
        """The phenomena. Crystallization comes first, since others use its uptake."""
        terms: list[SourceTerm] = [Crystallization()]
        if material.impurity is not None:
            terms.append(Inclusion())
        if self.has_jacket:
            terms.append(Wall())
        if self.heat_duty is not None:
            terms.append(Heating(self.heat_duty))
        if self.antisolvent_flow is not None:
            terms.append(AntisolventAddition(self.antisolvent_flow, self.antisolvent_temperature))
        if self.evaporation is not None:
            terms.append(Evaporation(self.evaporation))
        if self.boils:
            terms.append(Boiling(self.temperature))
        if self.fines_removal is not None:
            terms.append(FinesDissolution(SizeLaw("fines_removal", self.fines_removal, material), self.fines_flow))
        if self.product_removal is not None:
            terms.append(ProductRemoval(SizeLaw("product_removal", self.product_removal, material)))
        return terms + self.sources
