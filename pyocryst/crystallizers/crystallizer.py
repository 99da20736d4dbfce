"""The balances of a well-mixed compartment, from which every crystallizer is built."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Block, Constraint, Expression, Var, value
from pyomo.dae import DerivativeVar
from pyomo.environ import units

from pyocryst import checks
from pyocryst.chemistry.kinetics import Kinetics, supersaturation
from pyocryst.crystallizers.fluids import Coolant, Slurry
from pyocryst.crystallizers.properties import DENSITY, HEAT_CAPACITY, PER_VOLUME, constant
from pyocryst.crystallizers.unit import UnitData, declare, unit_of
from pyocryst.errors import InputError
from pyocryst.pbe import statistics
from pyocryst.pbe.distribution import Distribution
from pyocryst.pbe.method import MOMENTS, equations
from pyocryst.pbe.quantiles import QUANTILES
from pyocryst.solvers.symbolic.expressions import Expr


@declare_process_block_class("Crystallizer")
class CrystallizerData(UnitData):
    """A unit made of well-mixed compartments. A subclass says what flows and what heat passes between them."""

    CONFIG = declare(UnitData, coolant=(Coolant, "a Coolant"))
    initial_slurry: Slurry | None = None
    """What `fix_initial` was given."""

    def transport(self, block: Block, name: str, index: Any) -> Expr:
        """The change of a compartment's variable by flow, per second."""
        raise NotImplementedError

    def cooling(self, block: Block, t: float) -> Expr:
        """The heat that a compartment loses through its wall, W per m³ of slurry."""
        raise NotImplementedError

    def jacket_share(self) -> Expr:
        """The jacket's volume over the slurry's."""
        raise NotImplementedError

    def residence_time(self) -> float:
        """A typical time constant, s."""
        flow = self.inflow.flow[self.time.first()].value
        return value(self.volume) / flow if flow else 3600.0

    def compartments(self) -> Iterator[Block]:
        """The well-mixed blocks, from inlet to outlet."""
        return (block for block in self.slurries() if block.component("pbe") is not None)

    def add_contents(self, block: Block) -> None:
        """Give a block its slurry, and the population balance at each time."""
        self.add_slurry(block)
        block.supersaturation = Expression(self.time, rule=_supersaturation)
        block.pbe = Block(self.time, rule=_population_rates)

    def add_coolant(self) -> None:
        """Give the unit the coolant's properties."""
        coolant = self.config.coolant
        constant(self, "T_coolant", coolant.temperature, units.K, "Coolant at the inlet", self.time)
        constant(self, "coolant_density", coolant.density, DENSITY, "Density of the coolant")
        constant(self, "coolant_heat_capacity", coolant.heat_capacity, HEAT_CAPACITY, "Specific heat")

    def add_jacket(self, block: Block) -> None:
        """Give a compartment a jacket."""
        block.T_jacket = Var(self.time, initialize=298.15, units=units.K, doc="Temperature of the jacket")

    def add_balances(self, block: Block, energy: bool = True) -> None:
        """Balance a compartment's solute, crystals and energy. Its neighbours must exist by now."""
        balances = {"c": _solute_balance, "population": _population_balance}
        if energy:
            balances["T"] = _energy_balance
        if block.component("T_jacket") is not None:
            balances["T_jacket"] = _jacket_energy_balance
        for name, rule in balances.items():
            state = block.component(name)
            sets = list(state.index_set().subsets())
            # Time carries no unit in pyomo.dae, so a rate has its state's unit and `_change` supplies the rest.
            unit, doc = state.get_units(), f"Change of {name} per unit of the flowsheet's time"
            if self.config.dynamic:
                rate = DerivativeVar(state, wrt=self.time, initialize=0.0, units=unit, doc=doc)
                block.add_component(f"d{name}_dt", rate)
            else:
                constant(block, f"d{name}_dt", 0.0, unit, doc, *sets)
            block.add_component(rule.__name__.lstrip("_"), Constraint(*sets, rule=rule))

    def accumulations(self) -> list[tuple[Var, Var]]:
        """Each balanced variable of the unit with its rate of change."""
        return [
            (block.component(name), rate)
            for block in self.compartments()
            for name in ("c", "population", "T", "T_jacket")
            if (rate := block.component(f"d{name}_dt")) is not None
        ]

    def fix_initial(self, slurry: Slurry, jacket_temperature: float | None = None) -> None:
        """Start from this Slurry instead of from feed. Call it before `initialize`.

        The jacket starts at `jacket_temperature` (K), or else at the slurry's.
        """
        if not self.config.dynamic:
            raise InputError(f"{self.name}: a steady state has no start; use a flowsheet with dynamic=True")
        checks.instance("slurry", slurry, Slurry, "Slurry(temperature, concentration, seeds)")
        checks.positive(SimpleNamespace(jacket_temperature=jacket_temperature), "jacket_temperature")
        start, concentration, self.initial_slurry = self.time.first(), slurry.concentration, slurry
        if concentration == "saturated":
            concentration = value(self.saturation(slurry.temperature * units.K))
        numbers = [concentration, slurry.temperature, *slurry.population(self.config.pbe)]
        for block in self.compartments():
            for variable, number in zip(self.carried(block, start), numbers, strict=True):
                variable.fix(float(number))
            jacket = block.component("T_jacket")
            if jacket is not None and (jacket_temperature or jacket[start].fixed):  # else `fill` sets it
                jacket[start].fix(jacket_temperature or slurry.temperature)

    def fill(self, inlet: Any) -> None:
        if inlet is not None:
            super().fill(inlet)
        start = self.time.first()
        if self.initial_slurry is not None:
            for block in self.compartments():
                self.spread(block, self.carried(block, start))
        for block in self.compartments():
            for variable in block.T_jacket.values() if block.component("T_jacket") is not None else ():
                if not variable.fixed:
                    variable.set_value(block.T[start].value)
            for t in self.time:
                self.config.pbe.start(block.pbe[t], self.population_at(block, t))
        if self.config.dynamic:
            for state, _ in self.accumulations():
                for member in state[start, ...] if state.dim() > 1 else [state[start]]:
                    member.fix()

    def signals(self, t: float | None = None, block: Block | None = None) -> dict[str, Expr]:
        """Pyomo expressions of what can be observed, by name: at the last time and the outlet, unless given.

        They are `c` (kg/kg), `T` and any `T_jacket` (K), `supersaturation`, `mu0` to `mu5` (m^k per m³), `L43` (m),
        `CV` and the method's figures, such as `d50` (m).

        Args:
            t: A point of the flowsheet's time set.
            block: One of `compartments()`, such as a tube's `cell[3]`.
        """
        t, block = self._place(t, block)
        liquid = [name for name in ("c", "T", "T_jacket", "supersaturation") if block.component(name) is not None]
        crystals = block.pbe[t]
        return {
            **{name: block.component(name)[t] for name in liquid},
            **{f"mu{k}": crystals.mu[k] for k in range(MOMENTS)},
            **{name: crystals.component(name) for name in crystals.figures},
        }

    def distribution(self, t: float | None = None, block: Block | None = None) -> Distribution | None:
        """The Distribution that the variables now hold, or None if the method keeps none. Placed as in `signals`."""
        t, block = self._place(t, block)
        return self.config.pbe.distribution(block.pbe[t], self.population_at(block, t))

    def _place(self, t: float | None, block: Block | None) -> tuple[float, Block]:
        if t is not None and t not in self.time:
            raise InputError(f"t: {t!r} is not a time point of {self.name}; use a member of the flowsheet's time set")
        return self.time.last() if t is None else t, list(self.compartments())[-1] if block is None else block


def _supersaturation(block: Block, t: float) -> Expr:
    return supersaturation(block.c[t], unit_of(block).saturation(block.T[t]))


def _population_rates(b: Block, t: float) -> None:
    block, unit = b.parent_block(), unit_of(b)
    method, properties = unit.config.pbe, unit.properties
    states = [block.population[t, i] / PER_VOLUME for i in unit.classes]
    parameters = dict(properties.parameters.items())
    mu, rates, figures = equations(
        method, b, states, lambda mu: Kinetics(unit.config.material, block.T[t] / units.K, block.c[t], mu, parameters)
    )
    b.rate = Expression(unit.classes, initialize={i: r * (PER_VOLUME / units.s) for i, r in enumerate(rates.states)})
    b.uptake = Expression(
        expr=properties.shape_factor * properties.crystal_density * rates.deposition / units.s,
        doc="Solute that crystallizes, kg/(m³ s)",
    )
    b.mu = Expression(range(MOMENTS), initialize={k: mu[k] * units.m ** (k - 3) for k in range(MOMENTS)})
    figures = {"L43": statistics.mean_size(mu), "CV": statistics.variation(mu), **figures}
    for name, expression in figures.items():
        b.add_component(name, Expression(expr=expression * units.m if name in ("L43", *QUANTILES) else expression))
    b.figures = tuple(figures)


def _change(block: Block, name: str, index: Any) -> Expr:
    """What a compartment's own processes must supply: the accumulation less the transport, per second."""
    unit = unit_of(block)
    rate = block.component(f"d{name}_dt")[index] / units.s
    time_units = unit.flowsheet().time_units
    if time_units is not None and time_units is not units.s:
        rate = rate * units.convert_value(1.0, from_units=units.s, to_units=time_units)
    return rate - unit.transport(block, name, index)


def _solute_balance(b: Block, t: float) -> Expr:
    return _change(b, "c", t) == -b.pbe[t].uptake / unit_of(b).properties.liquid_density


def _population_balance(b: Block, t: float, i: int) -> Expr:
    return _change(b, "population", (t, i)) == b.pbe[t].rate[i]


def _energy_balance(b: Block, t: float) -> Expr:
    unit = unit_of(b)
    slurry = unit.properties
    released = -slurry.heat_of_crystallization * b.pbe[t].uptake
    return _change(b, "T", t) == (released - unit.cooling(b, t)) / (slurry.liquid_density * slurry.heat_capacity)


def _jacket_energy_balance(b: Block, t: float) -> Expr:
    unit = unit_of(b)
    capacity = unit.jacket_share() * unit.coolant_density * unit.coolant_heat_capacity
    return _change(b, "T_jacket", t) == unit.cooling(b, t) / capacity
