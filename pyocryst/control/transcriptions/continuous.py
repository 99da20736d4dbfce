"""What every transcription of a System shares: its start, and the cost of its end."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pyomo.core import Param

from pyocryst.control.goal import Goal
from pyocryst.control.horizon import MAX_VARIABLES, Horizon
from pyocryst.control.inputs.model_relations import model_relations
from pyocryst.control.settings import Settings
from pyocryst.errors import InputError, under
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.integrator import Integrator
from pyocryst.solvers.symbolic.expressions import Expr


class Continuous(Horizon):
    """A horizon over a DAE. The user's model is neither discretised nor altered."""

    integrator: Integrator

    def __init__(self, system: System, goal: Goal, settings: Settings, ramps: Sequence[str]) -> None:
        system.check_inputs(goal.inputs)
        inputs = {}
        for name, term in goal.inputs.items():
            with under(f"inputs.{name}: outside the model's bounds"):
                inputs[name] = term.within(*getattr(system.inputs[name], "bounds", (None, None)))
        disturbances = [name for name in system.inputs if name not in inputs]
        super().__init__(replace(goal, inputs=inputs), settings, disturbances, [u for u in disturbances if u in ramps])
        self.system, self.start, self.initial_inputs = system, system.start, system.initial_inputs()
        self.model_relations = model_relations(system)
        self.states = np.zeros(len(system.states))
        """Where the horizon starts."""
        if coupling := system.dae.coupling:
            raise InputError(f"{coupling[0].name} joins several time points; add it to controller.model instead")

    def check_size(self, count: int, what: str = "variables", most: int = MAX_VARIABLES) -> None:
        """Refuse a problem that is too large, before it is built."""
        if count > most:
            raise InputError(
                f"horizon: {count:,} {what} exceed the limit of {most:,}; shorten it, or use single shooting with "
                "few move_blocks"
            )

    @property
    def needs(self) -> Sequence[str]:
        return list(self.system.states)

    def measure(self, measurement: Mapping[str, float]) -> None:
        self.states = np.array([measurement.get(*known) for known in zip(self.needs, self.states, strict=True)])

    def anticipate(self, inputs: Mapping[str, float]) -> None:
        held = np.array([inputs[name] for name in self.system.inputs])
        end = self.integrator.advance(self.integrator.point(self.states, held), held, self.settings.sample_time)
        self.measure(dict(zip(self.needs, end.states.tolist(), strict=True)))

    @abstractmethod
    def last_state(self, name: str) -> Expr:
        """A state at the end of the horizon."""

    def terminal_cost(self) -> Expr:
        """Σ gradient·d + (weight·d)², with d a last state's distance from the target. `Target` sets them."""
        if not self.settings.terminal_target:
            return 0.0
        m = self.model
        m.target, m.gradient, m.weight = (Param(self.needs, initialize=0.0, mutable=True) for _ in range(3))
        gaps = {x: self.last_state(x) - m.target[x] for x in self.needs}
        return sum(m.gradient[x] * gap + (m.weight[x] * gap) ** 2 for x, gap in gaps.items())


def bounds_of(variable: Expr) -> tuple[Expr, Expr]:
    """A variable's bounds, as expressions where they are mutable."""
    return variable.lower, variable.upper
