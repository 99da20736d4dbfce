"""Values that a case may hold, but that more likely come from a slip of the unit or from a poor fit."""

from pyomo.core import value

from pyocryst.cases.schema.case_file import CaseFile
from pyocryst.cases.schema.signals import RICHEST
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.material import Material

_LEAST = {
    "crystal_density": (100, "kg/m³", "g/cm3"),
    "liquid_density": (100, "kg/m³", "g/cm3"),
    "heat_capacity": (100, "J/(kg K)", "kJ/(kg K)"),
}
_LEAK = 1e-3


def doubts(case: CaseFile) -> list[str]:
    """A warning for each."""
    material, found = case.material.build(), []
    numbers = {f"material.{name}": (getattr(material, name), *rest) for name, rest in _LEAST.items()}
    if case.coolant:
        numbers["coolant.density"] = (case.coolant.density, *_LEAST["liquid_density"])
        numbers["coolant.heat_capacity"] = (case.coolant.heat_capacity, *_LEAST["heat_capacity"])
    for key, (number, least, unit, meant) in numbers.items():
        if number < least:
            found.append(f'{key} is only {number:g} {unit}; for another unit write "{number:g} {meant}"')
    temperature = case.feed_slurry().temperature
    if (solubility := float(value(material.saturation(temperature)))) > RICHEST:
        found.append(
            f"material.solubility gives {solubility:.3g} kg per kg of solvent at {temperature:g} K; check its unit, "
            "and write T - 273.15 in a correlation in °C"
        )
    elif (richest := max(slurry.solute(material) for slurry in (case.feed_slurry(), case.initial_slurry()))) > RICHEST:
        found.append(f'a concentration is {richest:g} kg per kg of solvent; for another unit write "{richest:g} g/kg"')
    return found + _leaks(material, temperature, solubility)


def _leaks(material: Material, temperature: float, solubility: float) -> list[str]:
    """S is rounded to just above zero below saturation, which a small power of it turns into a real rate."""
    moments = [1e8 * 1e-4**k for k in range(4)]
    below, above = (Kinetics(material, temperature, share * solubility, moments) for share in (0.95, 1.05))
    rates = {
        "growth": [one.growth(1e-4) for one in (below, above)],
        "nucleation": [below.nucleation(), above.nucleation()],
    }
    return [
        f"material.{name} goes on below saturation, at {value(low) / value(high):.1%} of its rate 5% above; if it "
        "should stop there, give S a power of 0.5 or more"
        for name, (low, high) in rates.items()
        if material.has(name) and "S" in material.laws[name].names and value(low) > _LEAK * value(high) > 0
    ]
