"""Joining and dividing streams of slurry, as for a recycle. Neither unit holds anything."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Block, Constraint, Var
from pyomo.environ import units

from pyocryst import checks
from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.unit import UnitData, declare
from pyocryst.errors import InputError
from pyocryst.solvers.expressions import Expr

Mixer: Any  # made by the decorators
Splitter: Any


@declare_process_block_class("Mixer")
class MixerData(UnitData):
    """Joins the streams at `inlet` and `side` into `outlet`: `Mixer(material=, pbe=)`."""

    def build(self) -> None:
        super().build()
        self.add_inlet()
        self.add_inlet("side", "side_inflow")
        self.flow = Var(self.time, initialize=2e-5, units=FLOW, doc="Volumetric flow leaving")
        self.add_slurry(self)
        self.add_slurry_port("outlet", self.flow, self)
        self.flow_balance = Constraint(
            self.time, rule=lambda b, t: b.flow[t] == b.inflow.flow[t] + b.side_inflow.flow[t]
        )
        self.solute_balance = Constraint(self.time, rule=lambda b, t: _mixed(b, "c", t, t))
        self.energy_balance = Constraint(self.time, rule=lambda b, t: _mixed(b, "T", t, t))
        self.population_balance = Constraint(
            self.time, self.classes, rule=lambda b, t, i: _mixed(b, "population", t, (t, i))
        )


def _mixed(b: Block, name: str, t: float, index: Any) -> Expr:
    """Written with the side stream's share, so that it still holds when nothing flows."""
    main, side = b.inflow.component(name)[index], b.side_inflow.component(name)[index]
    share = b.side_inflow.flow[t] / FLOW / nonzero(b.flow[t] / FLOW)
    return b.component(name)[index] == main + share * (side - main)


@declare_process_block_class("Splitter")
class SplitterData(UnitData):
    """Sends a `fraction` of `inlet` to `side` and the rest to `outlet`: `Splitter(material=, pbe=, fraction=)`.

    `fraction[t]` is a fixed variable that can serve as an input.
    """

    CONFIG = declare(UnitData, fraction="the share of the flow that leaves by the side")
    REQUIRED = (*UnitData.REQUIRED, "fraction")

    def build(self) -> None:
        super().build()
        checks.positive(self.config, "fraction", or_zero=True)
        if self.config.fraction > 1:
            raise InputError(f"fraction: {self.config.fraction:g} is more than the whole flow; use 0 to 1")
        constant(
            self, "fraction", self.config.fraction, units.dimensionless, "Share that leaves by the side", self.time
        )
        self.add_inlet()
        self.flow = Var(self.time, initialize=1e-5, units=FLOW, doc="Volumetric flow through the outlet")
        self.flow_side = Var(self.time, initialize=1e-5, units=FLOW, doc="Volumetric flow through the side")
        self.add_slurry_port("outlet", self.flow, self.inflow)
        self.add_slurry_port("side", self.flow_side, self.inflow)
        self.split = Constraint(self.time, rule=lambda b, t: b.flow_side[t] == b.fraction[t] * b.inflow.flow[t])
        self.flow_balance = Constraint(self.time, rule=lambda b, t: b.flow[t] + b.flow_side[t] == b.inflow.flow[t])
