"""Evaporating the solvent, at a given rate or by boiling. The vapour holds no antisolvent."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, Var
from pyomo.environ import units

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.guard import Guard
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.sources.term import SourceTerm
from pyocryst.errors import InputError

DRY = 0.01
"""A vessel counts as dry when this share of its first liquid is left, or when its solvent is so little of it."""
SETTLING_TIME = 1.0
"""The seconds in which boiling slurry follows its boiling point. Any time well below a sample's gives the same."""
_NEGLIGIBLE_CONDENSATION = 1e-5
"""kg per m³ and second. Without spare heat the rate is zero, give or take the integrator's error."""
_MASS_FLOW = units.kg / units.s


class _Vapour(SourceTerm):
    """The unit's `evaporation`, in kg/s, leaves and takes its latent heat along."""

    CAUSE = "evaporation"
    """The input that an error blames."""

    def declare(self, unit: Any) -> None:
        if unit.balances_energy and unit.contents.material.latent_heat is None:
            raise InputError(
                f"{self.CAUSE}: evaporation takes heat from the slurry; give the material a latent_heat, "
                "or prescribe the temperature and the rate"
            )
        if unit.component("filling") is not None:  # these bounds are what `guards` watches
            unit.filling.setlb(DRY)
        if unit.component("flow") is not None:
            unit.flow.setlb(0.0)
        if unit.component("w") is not None:
            unit.w.setub(1 - DRY)

    def rates(self, place: Place) -> Amounts:
        heat = -place.liquor.value_of("latent_heat") if place.unit.balances_energy else 0
        return Amounts(solvent=-1, heat=heat) * (place.input("evaporation") / place.volume)

    def guards(self, unit: Any) -> list[Guard]:
        problems = {
            "filling": "the vessel has evaporated dry; lower this, or end the run sooner",
            "flow": "more evaporates than enters, so the vessel would run dry; lower this, or raise the feed",
            "w": "the solvent has evaporated, and only antisolvent is left; lower this, or end the run sooner",
        }
        cause = unit.component(self.CAUSE)
        present = [name for name in problems if unit.component(name) is not None]
        return [Guard(unit.component(name), cause, problems[name]) for name in present]


@dataclass(frozen=True)
class Evaporation(_Vapour):
    """Evaporation at a rate that is an input."""

    rate: float

    def declare(self, unit: Any) -> None:
        super().declare(unit)
        unit.add_input("evaporation", self.rate, _MASS_FLOW, "Solvent that evaporates")


@dataclass(frozen=True)
class Boiling(_Vapour):
    """The pressure sets the temperature, so the energy balance gives the rate: all spare heat makes vapour.

    T follows the boiling point with a short lag, and not at once. A change of that point then costs its sensible
    heat, and the DAE keeps index 1.
    """

    temperature: float
    CAUSE = "heat_duty"

    def declare(self, unit: Any) -> None:
        super().declare(unit)
        unit.add_input("T_boiling", self.temperature, units.K, "Boiling point at the vessel's pressure")
        unit.evaporation = Var(unit.time, initialize=0.0, units=_MASS_FLOW, doc="Solvent boiled off")
        unit.evaporation.setlb(-_NEGLIGIBLE_CONDENSATION * unit.config.vessel.volume)

    def rates(self, place: Place) -> Amounts:
        warming = place.unit.per_second(place.holder.dT_dt[place.t])
        place.new_block().boiling = Constraint(expr=SETTLING_TIME * warming == place.input("T_boiling") - place.T)
        return super().rates(place)

    def guards(self, unit: Any) -> list[Guard]:
        problem = "this is too little heat to keep the slurry boiling; raise it, or lower the temperature"
        return [Guard(unit.evaporation, unit.heat_duty, problem), *super().guards(unit)]
