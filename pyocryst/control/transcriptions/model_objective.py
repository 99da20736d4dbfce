"""A System's own objective, which a controller minimises if its goal has no cost of its own."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Objective
from pyomo.dae import Integral

from pyocryst.control.goal import Goal
from pyocryst.errors import ComputationError, InputError
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.integrator import Integrator
from pyocryst.solvers.symbolic.expressions import Expr, Fold, leaves, rebuild
from pyocryst.solvers.symbolic.present_values import evaluate


def model_objective(system: System, goal: Goal) -> Expr | None:
    """The model's objective as a cost at the horizon's end, if the goal has no setpoint and no reward to replace it."""
    dae, instant = system.dae, system.dae.instant
    inputs = set(map(id, dae.inputs))
    signals = inputs | set(map(id, dae.states + dae.rates + dae.algebraics))

    def varying(objective: Any) -> list[Any]:
        return [v for v in leaves([objective]) if not v.is_fixed() or id(instant.find(v, instant.now)) in inputs]

    objectives = [found for found in system.model.component_data_objects(Objective, active=True) if varying(found)]
    if not objectives:
        return None
    names = ", ".join(objective.name for objective in objectives[:3])
    if _has_a_cost(goal):
        warnings.warn(
            f"the goal's cost replaces the model's objective {names}; deactivate that to confirm", stacklevel=2
        )
        return None
    if len(objectives) > 1:
        raise InputError(f"{names}: more than one objective is active; deactivate all but one")
    objective = objectives[0]
    if _holds_a_time_integral(objective, instant.time) or any(id(leaf) not in signals for leaf in varying(objective)):
        raise InputError(
            f"the objective {names} uses more than the signals at the last time point; write a cost over time as a "
            "time-indexed Expression, and give that a Reward of -1 in the goal"
        )
    return int(objective.sense) * objective.expr


def objective_reached(system: System, goal: Goal, signals: Mapping[str, float]) -> float | None:
    """That cost at the states and inputs among `signals`, if there is one. NaN if they are another model's."""
    objective = None if _has_a_cost(goal) else model_objective(system, goal)
    if objective is None:
        return None
    if not signals.keys() >= {*system.states, *system.inputs}:
        return np.nan
    dae = system.dae
    states, inputs = (np.array([signals[name] for name in names], float) for names in (system.states, system.inputs))
    try:
        point = Integrator(dae).point(states, inputs)
    except ComputationError:
        return np.nan
    members = [*system.states.values(), *dae.rates, *dae.algebraics, *system.inputs.values()]
    numbers = dict(zip(map(id, members), [*states.tolist(), *point.unknowns.tolist(), *inputs.tolist()], strict=True))
    at_the_point = Fold[Expr](lambda number: number, lambda leaf: numbers.get(id(leaf), leaf), rebuild, dae.overrides)
    return evaluate([at_the_point(objective)])[0]


def _has_a_cost(goal: Goal) -> bool:
    """Whether it has a setpoint, a reward or a price. Limits and the weights of moves do not count."""
    final = goal.final
    if goal.track or goal.rewards or final.track or final.rewards:
        return True
    prices_time = final.time is not None and final.time.price != 0
    return prices_time or any(term.reward for term in goal.inputs.values())


def _holds_a_time_integral(expression: Expr, time: Any) -> bool:
    """From a fixed start, an Integral over two points has no other trace of its span."""

    def combine(node: Any, inside: list[bool]) -> bool:
        component = node.parent_component() if node.is_named_expression_type() and node.is_component_type() else None
        return any(inside) or (isinstance(component, Integral) and component.get_continuousset() is time)

    return Fold[bool](lambda _: False, lambda _: False, combine)(expression)
