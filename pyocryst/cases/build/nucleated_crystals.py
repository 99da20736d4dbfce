"""The crystals of a batch that nucleated in it, apart from those that grew from seeds.

They obey the population balance of all crystals, under the same kinetics, but start from none. For their states x per
m³ of slurry, in a vessel that nothing leaves:

    dx/dt = rates(x) − x·(dV/dt)/V

They are a part of the vessel's population, which alone takes up solute.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.core import Block, Constraint, Expression, Var
from pyomo.dae import DerivativeVar

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.crystallizers.scaling import UNSEEDED, set_factor
from pyocryst.pbe.method import MOMENTS, Method, magnitudes


def add_nucleated(flowsheet: Any, batch: Any, method: Method, kinetics_at: Callable[[float], Kinetics]) -> Block:
    """Add the block `nucleated` to a flowsheet. Its `instant[t].mu[k]` are the moments, in m^k per m³."""
    time, classes = flowsheet.time, range(method.size)
    flowsheet.nucleated = block = Block(concrete=True)
    block.population = Var(time, classes, initialize=0.0)
    block.rate = DerivativeVar(block.population, wrt=time, initialize=0.0)
    block.instant = Block(time, rule=partial(_write_instant, batch, method, kinetics_at))
    for i, magnitude in enumerate(magnitudes(method, *UNSEEDED)):
        block.population[time.first(), i].fix(0.0)
        for t in time:
            set_factor(block.population[t, i], 1 / magnitude)
            set_factor(block.rate[t, i], batch.residence_time() / magnitude)
    return block


def is_nucleated(state: Any) -> bool:
    """Whether a state of a case's model is one of the nucleated crystals'."""
    return getattr(state.parent_block(), "local_name", None) == "nucleated"


def _write_instant(
    batch: Any, method: Method, kinetics_at: Callable[[float], Kinetics], instant: Block, t: float
) -> None:
    owner, packing = instant.parent_block(), batch.state(batch, t).liquor.packing
    states = list(owner.population[t, :])
    per_standard_volume = [state / packing for state in states]
    moments = method.moments(instant, per_standard_volume)
    instant.mu = Expression(range(MOMENTS), initialize={k: moments[k] * packing for k in range(MOMENTS)})
    rates = method.rates(instant, per_standard_volume, kinetics_at(t)).states
    (expansion,) = batch.pbe[t].changes["volume"]
    instant.balance = Constraint(
        range(method.size), rule=lambda _, i: owner.rate[t, i] == rates[i] * packing - states[i] * expansion
    )
