"""Joining and dividing streams of slurry, as for a recycle. Neither unit holds anything."""

from numbers import Real
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.environ import units

from pyocryst import checks
from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.unit import UnitData, declare, unit_model
from pyocryst.solvers.symbolic.expressions import Expr

Mixer: Any  # made by the decorators
Splitter: Any


@unit_model("Mixer")
class MixerData(UnitData):
    """Joins two streams of slurry, as an IDAES unit model.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.

    Attributes:
        inlet, side, outlet: The Ports, of which `inlet` and `side` enter.
        flow, c, T: Vars over time of what leaves: m³/s, kg/kg and K.
    """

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


@unit_model("Splitter")
class SplitterData(UnitData):
    """Divides a stream of slurry, as an IDAES unit model.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        fraction: The share of the flow that leaves by `side`, 0 to 1.

    Attributes:
        inlet, outlet, side: The Ports, of which `outlet` and `side` leave.
        fraction: A fixed Var over time that can be an input.
        flow, flow_side: Vars over time of the flows through `outlet` and `side`, m³/s.
    """

    CONFIG = declare(UnitData, fraction=(Real, "the share of the flow that leaves by the side"))
    REQUIRED = (*UnitData.REQUIRED, "fraction")

    def build(self) -> None:
        super().build()
        checks.fractions("fraction", [self.config.fraction])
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
