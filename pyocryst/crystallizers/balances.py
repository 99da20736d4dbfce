"""The balances of a well-mixed compartment: d(holdup)/dt = in − out + sources, for each of the Amounts.

The variables are ratios of two holdups, such as c = solute / solvents. The quotient rule gives their rates:

    d(a/b)/dt = (da/dt − (a/b)·db/dt) / b

Dilution by a feed and concentration by evaporation therefore need no terms of their own.
"""

from typing import Any

from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.contents import SlurryState


def rates_of_change(state: SlurryState, net: Amounts) -> dict[str, list[Any]]:
    """The change per second of each carried variable, where each m³ gains the `net` amounts per second."""
    liquor = state.liquor

    def per_solvent(ratio: Any, gained: Any) -> list[Any]:
        return [(gained - ratio * net.solvents) / liquor.density]

    swelling = swelling_rate(state, net)

    def per_volume(ratio: Any, gained: Any) -> Any:
        return gained / liquor.packing - ratio * swelling

    population: list[Any] = []
    for form, states in state.population.items():
        population += map(per_volume, states, net.crystals.get(form, [0] * len(states)))
    return {
        "c": per_solvent(liquor.c, net.solute),
        "w": per_solvent(liquor.w, net.antisolvent),
        "c_impurity": per_solvent(liquor.c_impurity, net.impurity),
        "T": [net.heat / (liquor.density * liquor.heat_capacity)],
        "inclusion": [per_volume(held, net.inclusion.get(form, 0)) for form, held in state.inclusion.items()],
        "population": population,
    }


def swelling_rate(state: SlurryState, net: Amounts) -> Any:
    """The relative rise per second of the compartment's standard volume."""
    return state.liquor.standard.volume_of(net.solvent, net.antisolvent) / state.liquor.packing


def expansion_rate(state: SlurryState, net: Amounts, warming: Any) -> Any:
    """The relative rise per second of its true volume, as it also warms by so many K/s."""
    liquor = state.liquor
    added = liquor.volume_of(net.solvent, net.antisolvent)
    return added + liquor.expansivity * warming if liquor.material.expands else added


def composition(state: SlurryState, held: Amounts) -> dict[str, list[Any]]:
    """The carried variables, but for T, of slurry that is made of these amounts."""
    solvents = nonzero(held.solvents)
    standard_volume = nonzero(state.liquor.standard.volume_of(held.solvent, held.antisolvent))
    return {
        "c": [held.solute / solvents],
        "w": [held.antisolvent / solvents],
        "c_impurity": [held.impurity / solvents],
        "inclusion": [held.inclusion[form] / standard_volume for form in state.inclusion],
        "population": [member / standard_volume for form in state.population for member in held.crystals[form]],
    }
