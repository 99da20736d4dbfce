"""Joining and dividing streams of slurry, as for a recycle. Neither unit holds anything."""

from functools import partial
from numbers import Real
from typing import Any

from pyomo.core import Block, Constraint, Expression, Var
from pyomo.environ import units

from pyocryst import checks
from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.balances import composition
from pyocryst.crystallizers.instants import add_instants, member_of
from pyocryst.crystallizers.properties import FLOW, bare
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
        self.add_inlet("side")
        self.flow = Var(self.time, initialize=2e-5, units=FLOW, doc="Volumetric flow leaving")
        self.contents.add_variables(self, self.time)
        self.add_slurry_port("outlet", self.flow, self)
        add_instants(self, "mixture", self, _mix)
        self.flow_balance = Constraint(self.time, rule=lambda b, t: b.flow[t] == b.mixture[t].leaving)
        for one in self.contents.carried:
            self.add_component(one.balance, Constraint(*one.sets(self.time), rule=partial(_mixed, one.name)))


def _mix(unit: Any, holder: Block, t: float, block: Block) -> None:
    """Leave on the block the flow that is `leaving`, and as `mixed` the value of each carried variable in it.

    It is written for one m³ of both streams together, so that it still holds when nothing flows.
    """
    state, entering = unit.state(holder, t), unit.inflow.flow[t] + unit.side_inflow.flow[t]
    liquor = state.liquor
    main, side = (unit.state(stream, t).amounts(liquor.T) for stream in (unit.inflow, unit.side_inflow))
    held = main + (side - main) * (bare(unit.side_inflow.flow[t]) / nonzero(entering / FLOW))
    # The heat is counted from the outlet's temperature, so none may be left.
    excess = held.heat / nonzero(held.solvents * liquor.heat_capacity)
    block.mixed = composition(state, held) | {"T": [liquor.T + excess]}
    expanded = liquor.volume_of(held.solvent, held.antisolvent) if liquor.material.expands else 1
    block.leaving = Expression(expr=entering * expanded)


def _mixed(name: str, mixer: Block, t: float, key: int = 0) -> Expr:
    return bare(member_of(mixer.component(name), t, key)) == mixer.mixture[t].mixed[name][key]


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
        self.add_input("fraction", self.config.fraction, units.dimensionless, "Share that leaves by the side")
        self.add_inlet()
        self.flow = Var(self.time, initialize=1e-5, units=FLOW, doc="Volumetric flow through the outlet")
        self.flow_side = Var(self.time, initialize=1e-5, units=FLOW, doc="Volumetric flow through the side")
        self.add_slurry_port("outlet", self.flow, self.inflow)
        self.add_slurry_port("side", self.flow_side, self.inflow)
        self.split = Constraint(self.time, rule=lambda b, t: b.flow_side[t] == b.fraction[t] * b.inflow.flow[t])
        self.flow_balance = Constraint(self.time, rule=lambda b, t: b.flow[t] + b.flow_side[t] == b.inflow.flow[t])
