"""The feed of a continuous crystallizer."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Var, value
from pyomo.environ import units

from pyocryst import checks
from pyocryst.crystallizers.properties import FLOW, PER_VOLUME, constant
from pyocryst.crystallizers.unit import UnitData, declare

Feed: Any  # made by the decorator


@declare_process_block_class("Feed")
class FeedData(UnitData):
    """A source of slurry: `Feed(material=, pbe=, slurry=, flow=)`, with the flow in m³/s.

    `flow[t]`, `T[t]` and, unless the feed is saturated, `c[t]` are fixed variables that can serve as inputs.
    """

    CONFIG = declare(UnitData, slurry="a Slurry", flow="the flow in m³/s")
    REQUIRED = (*UnitData.REQUIRED, "slurry", "flow")

    def build(self) -> None:
        super().build()
        slurry, time = self.config.slurry, self.time
        checks.positive(self.config, "flow", or_zero=True)
        seeds = dict(enumerate(slurry.population(self.config.pbe).tolist()))
        constant(self, "flow", self.config.flow, FLOW, "Volumetric flow", time)
        constant(self, "T", slurry.temperature, units.K, "Temperature", time)
        constant(self, "seeds", seeds, PER_VOLUME, "The seeds as the method's states", self.classes)
        self.population = Var(time, self.classes, initialize=0.0, units=PER_VOLUME, doc="Crystals leaving")

        @self.Constraint(time, self.classes)
        def seeding(b: Any, t: float, i: int) -> Any:
            return b.population[t, i] == b.seeds[i]

        if slurry.concentration == "saturated":
            self.c = Var(time, initialize=0.1, units=units.dimensionless, doc="kg solute per kg solvent")

            @self.Constraint(time)
            def saturated(b: Any, t: float) -> Any:
                return b.c[t] == b.saturation(b.T[t])

        else:
            constant(self, "c", slurry.concentration, units.dimensionless, "kg solute per kg solvent", time)
        self.add_slurry_port("outlet", self.flow, self)
        self.fill(None)

    def fill(self, inlet: Any) -> None:
        for (_, i), variable in self.population.items():
            variable.set_value(self.seeds[i].value)
        if self.component("saturated") is not None:
            for t in self.time:
                self.c[t].set_value(float(value(self.saturation(self.T[t]))))
