"""The feed of a continuous crystallizer."""

from numbers import Real
from typing import Any

from pyomo.core import Var, value
from pyomo.environ import units

from pyocryst import checks
from pyocryst.crystallizers.fluids import Slurry
from pyocryst.crystallizers.properties import FLOW, PER_VOLUME, constant
from pyocryst.crystallizers.unit import UnitData, declare, unit_model

Feed: Any  # made by the decorator


@unit_model("Feed")
class FeedData(UnitData):
    """A source of slurry, as an IDAES unit model.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        slurry: The Slurry that it supplies.
        flow: m³/s.

    Attributes:
        outlet: The Port, with `flow`, `c`, `T` and `population`.
        flow, T, c: Fixed Vars over time that can be inputs: m³/s, K and kg/kg. In a saturated feed, `c` follows `T`.
        seeds: A fixed Var with the seeds as the method's states.
    """

    CONFIG = declare(UnitData, slurry=(Slurry, "a Slurry"), flow=(Real, "the flow in m³/s"))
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
