"""What a slurry carries. Vessels, ports, mixers, scaling and the fit all take their variables from here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Block, Var, value
from pyomo.environ import units

from pyocryst.chemistry.liquor import Liquor
from pyocryst.chemistry.material import Material
from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.fluids import Slurry
from pyocryst.crystallizers.properties import DENSITY, PER_VOLUME, bare
from pyocryst.pbe.method import Method, states_of


@dataclass(frozen=True)
class Carried:
    """A variable over time that moves with the slurry."""

    name: str
    unit: Any
    doc: str
    guess: float
    balance: str
    """The name of the constraint that balances it."""
    trace: float
    """A value so small that it counts as none."""
    keys: Sequence[Any] | None = None
    """Its second index, if it has one."""

    def members(self, holder: Any, t: float) -> list[Any]:
        """Its members in a block or a port at one time."""
        variable = getattr(holder, self.name)
        return [variable[t]] if self.keys is None else [variable[t, key] for key in self.keys]

    def sets(self, time: Any) -> tuple[Any, ...]:
        """What it is indexed by."""
        return (time,) if self.keys is None else (time, self.keys)


Values = Mapping[str, Sequence[Any]]
"""For each carried variable, its members in SI and without Pyomo units."""


@dataclass(frozen=True)
class Contents:
    """The liquid's components and the named populations of a material, as a method represents them."""

    material: Material
    method: Method

    def __deepcopy__(self, memo: dict[int, Any]) -> "Contents":
        return self  # immutable

    @property
    def forms(self) -> list[str]:
        """The names of the populations. Without forms there is one, called ""."""
        return list(self.material.solids)

    @property
    def size(self) -> int:
        """The number of population states."""
        return len(self.forms) * self.method.size

    def states_of(self, form: str) -> range:
        """Where a form's states lie in `population`."""
        first = self.forms.index(form) * self.method.size
        return range(first, first + self.method.size)

    @cached_property
    def carried(self) -> tuple[Carried, ...]:
        """The variables that describe slurry."""
        ratio = units.dimensionless
        found = [
            Carried("c", ratio, "kg solute per kg solvent", 0.1, "solute_balance", 1e-3),
            Carried("T", units.K, "Temperature of the slurry", 298.15, "energy_balance", 1.0),
        ]
        if self.material.antisolvent is not None:
            doc = "The antisolvent's mass fraction of the solvent"
            found.append(Carried("w", ratio, doc, 0.0, "antisolvent_balance", 1e-2))
        if self.material.impurity is not None:
            found.append(Carried("c_impurity", ratio, "kg impurity per kg solvent", 0.0, "impurity_balance", 1e-5))
            doc = "Impurity in the crystals of each form, in the order of the forms"
            found.append(Carried("inclusion", DENSITY, doc, 0.0, "inclusion_balance", 1e-4, range(len(self.forms))))
        doc = "States of the population balance, form after form; the k-th moment is divided by (1 m)^k"
        return (*found, Carried("population", PER_VOLUME, doc, 0.0, "population_balance", 0.0, range(self.size)))

    @cached_property
    def liquid(self) -> tuple[str, ...]:
        """The names of the carried variables that describe the liquid. Each is also an attribute of a Liquor."""
        return tuple(one.name for one in self.carried if one.keys is None)

    def add_variables(self, block: Block, time: Any) -> None:
        """Give a block the carried variables."""
        for one in self.carried:
            block.add_component(one.name, Var(*one.sets(time), initialize=one.guess, units=one.unit, doc=one.doc))

    def members(self, holder: Any, t: float) -> list[Any]:
        """Every carried variable of a block or a port at one time."""
        return [member for one in self.carried for member in one.members(holder, t)]

    def read(self, holder: Any, t: float) -> Values:
        """The carried variables of a block or a port at one time."""
        return {one.name: [bare(member, one.unit) for member in one.members(holder, t)] for one in self.carried}

    def state(self, values: Values, replaced: Mapping[str, Any]) -> "SlurryState":
        """The slurry that some values describe. `replaced` is as in Liquor."""
        liquid = {name: values[name][0] for name in self.liquid}
        population = {form: [values["population"][i] for i in self.states_of(form)] for form in self.forms}
        inclusion = dict(zip(self.forms, values["inclusion"], strict=True)) if "inclusion" in values else {}
        return SlurryState(Liquor(self.material, **liquid, replaced=replaced), population, inclusion)

    def values(self, state: "SlurryState") -> Values:
        """The inverse of `state`."""
        found = {name: [getattr(state.liquor, name)] for name in self.liquid}
        found["population"] = [member for form in self.forms for member in state.population[form]]
        if state.inclusion:
            found["inclusion"] = [state.inclusion[form] for form in self.forms]
        return found

    def seeds(self, slurry: Slurry) -> np.ndarray:
        """A Slurry's seeds as the population's states, per m³ at its own temperature."""
        by_form = slurry.seeds_by_form(self.material)
        return np.concatenate([states_of(self.method, by_form.get(form)) for form in self.forms])

    def numbers(self, slurry: Slurry, replaced: Mapping[str, Any] | None = None) -> dict[str, list[float]]:
        """The values of the carried variables for a Slurry. Its seeds are pure."""
        liquor = slurry.liquor(self.material, replaced)
        found = {name: [float(value(getattr(liquor, name)))] for name in self.liquid}
        if self.material.impurity is not None:
            found["inclusion"] = [0.0] * len(self.forms)
        return found | {"population": (self.seeds(slurry) / value(liquor.packing)).tolist()}


@dataclass(frozen=True)
class SlurryState:
    """Slurry at one place and instant. Its crystals are counted per standard m³; see `Liquor.packing`."""

    liquor: Liquor
    population: Mapping[str, Sequence[Any]]
    inclusion: Mapping[str, Any]

    def solids(self) -> Amounts:
        """The crystals in one m³."""
        return Amounts(crystals=self.population, inclusion=self.inclusion) * self.liquor.packing

    def amounts(self, temperature: Any) -> Amounts:
        """What one m³ brings into a compartment at that temperature."""
        liquor = self.liquor
        heat = 0 if temperature is liquor.T else liquor.enthalpy_above(temperature)
        per_kg = Amounts(
            solvent=1 - liquor.w, antisolvent=liquor.w, solute=liquor.c, impurity=liquor.c_impurity, heat=heat
        )
        return per_kg * liquor.density + self.solids()

    def with_solids(self, solids: Amounts) -> "SlurryState":
        """The same liquid with other crystals in each m³."""
        standard = solids * (1 / self.liquor.packing)
        return SlurryState(self.liquor, standard.crystals, standard.inclusion)
