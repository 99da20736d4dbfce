"""Slurry in IDAES's stream tables and unit reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from idaes.core.util import tables
from pyomo.core import Block, ConcreteModel, Expression
from pyomo.environ import units

from pyocryst.crystallizers import crystals
from pyocryst.crystallizers.contents import Contents, SlurryState
from pyocryst.crystallizers.first_solve.connections import is_native
from pyocryst.crystallizers.properties import DENSITY
from pyocryst.crystallizers.signal_names import OUTPUTS, signal_units
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.present_values import evaluate

_NOT_SHOWN = ("mu1", "mu2", "mu3", "mu4", "mu5")
"""Magma density, L43 and CV say the same in terms that a reader can judge."""


def describe_stream(block: Block, contents: Contents, state: SlurryState) -> None:
    """Name a stream's moments, figures, supersaturation and magma density on an empty block."""
    crystals.describe(block, contents, state)
    moments = {form: crystals.form_block(block, form).moment for form in contents.forms}
    block.supersaturation = Expression(expr=state.liquor.supersaturation())
    block.magma_density = Expression(expr=sum(crystals.solid_masses(contents, state, moments).values()) * DENSITY)
    population = evaluate(member for states in state.population.values() for member in states)
    crystals.start_method(block, contents, np.array(population))


def stream_signals(block: Block, contents: Contents) -> dict[str, Expr]:
    """What `describe_stream` has named."""
    liquid = {"supersaturation": block.supersaturation, "magma_density": block.magma_density}
    return liquid | crystals.crystal_signals(block, contents)


def quantities(signals: Mapping[str, Expr], contents: Contents) -> dict[str, Expr]:
    """The signals that a report shows, as numbers with units. Pyomo would take too long over QMOM's expressions."""
    known = OUTPUTS | signal_units(contents.material, contents.method, "product") | {"magma_density": "kg/m**3"}
    shown = {
        name: signal for name, signal in signals.items() if not any(part in _NOT_SHOWN for part in name.split("_"))
    }
    numbers = zip(shown, evaluate(shown.values()), strict=True)
    return {name: number * getattr(units, known.get(name) or "dimensionless") for name, number in numbers}


def displayed(members: Mapping[str, Any], contents: Contents, state: SlurryState) -> dict[str, Any]:
    """The rows of a stream table. `members` are a port's, each as a dictionary without the time."""
    scratch = ConcreteModel()
    describe_stream(scratch, contents, state)
    derived = quantities(stream_signals(scratch, contents), contents)
    liquid = {name: member for name, member in members.items() if None in member}
    return liquid | {name: {None: quantity} for name, quantity in derived.items()}


def performance(unit: Any, t: float) -> dict[str, Any]:
    """What a unit's report shows above its streams: its inputs and sizes, and what a crystallizer holds."""
    inputs = {}
    for block in unit.block_data_objects():
        for name in getattr(block, "specified", ()):
            variable = block.component(name)
            if name == "seeds" or name.endswith("_dt"):
                continue
            label = variable.getname(fully_qualified=True, relative_to=unit)
            for index, member in variable.items():
                if index is None or index == t:
                    inputs[label] = member
                elif isinstance(index, tuple) and index[0] == t:
                    inputs[f"{label} {index[1]}"] = member
    signals = unit.signals(t) if hasattr(unit, "signals") else {}
    return {"vars": inputs, "exprs": quantities(signals, unit.contents)}


@dataclass(frozen=True)
class PortState:
    """A port of one of our units at one time, with the two methods that IDAES's tables call on a state block."""

    port: Any
    time: float

    def define_state_vars(self) -> dict[str, Any]:
        found: dict[str, Any] = {"flow": {None: self.port.flow[self.time]}}
        for one in self.port.parent_block().contents.carried:
            found[one.name] = dict(zip(one.keys or [None], one.members(self.port, self.time), strict=True))
        return found

    def define_display_vars(self) -> dict[str, Any]:
        unit = self.port.parent_block()
        return displayed(self.define_state_vars(), unit.contents, unit.state(self.port, self.time))


def _state_from_port(port: Any, time_point: float) -> Any:
    if is_native(port.parent_block()):
        return PortState(port, time_point)
    return _idaes_state_from_port(port, time_point)


# IDAES finds a stream's state by assuming that a port's variables lie in one state block for each time, and has no
# hook for ports such as ours, which are indexed by time. Every other port still goes to IDAES's own function.
_idaes_state_from_port = tables._get_state_from_port
tables._get_state_from_port = _state_from_port
