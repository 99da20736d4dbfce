"""The best steady state, and what it costs to end a horizon anywhere else."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, value

from pyocryst.control.batch.final import Final
from pyocryst.control.goal_terms import Input
from pyocryst.control.planner import Planner
from pyocryst.control.settings import Settings
from pyocryst.control.starts.step_strategy import StartPlans
from pyocryst.control.transcriptions.collocation import Collocation
from pyocryst.control.transcriptions.continuous import Continuous
from pyocryst.errors import ComputationError
from pyocryst.simulation.schedule import Profile, value_at
from pyocryst.solvers.symbolic.snapshot import values_of

WEIGHTS = (10, 500)
LONG = 10
"""A guess of the steady state is where the plant would be after so many horizons."""


class Target:
    """Keeps a horizon's terminal cost up to date.

    Its slope is the steady problem's multiplier, which makes the optimum a resting point of the closed loop. Its
    curvature weighs a relative error in any state as the goal weighs one in the tracked signals, within `WEIGHTS`.
    """

    def __init__(self, horizon: Continuous) -> None:
        self._horizon, own = horizon, horizon.settings
        self._time = horizon.start
        self._span = own.horizon * own.sample_time
        self._build()

    def _build(self) -> None:
        """Pose the steady problem within the model's present bounds."""
        horizon = self._horizon
        self._built_for = horizon.limits, dict(horizon.goal.inputs)
        self._constants = horizon.system.dae.constants + horizon.limits.constants()
        inputs = {name: self._at_rest(term) for name, term in horizon.goal.inputs.items()}
        settings = Settings(sample_time=LONG * self._span, horizon=1, preview=False, degree=1).resolved(0)
        goal = replace(horizon.goal, inputs=inputs, final=Final())
        self._steady = steady = Collocation(horizon.system, goal, settings)
        m = steady.model
        m.rate_disc_eq.deactivate()
        m.rest = Constraint(steady.needs, rule=lambda m, x: m.rate[x, 1] == 0)
        self._planner = Planner(steady)
        self._solved_for: list[float] | None = None

    def _at_rest(self, term: Input) -> Input:
        """An input of the steady problem, in which a move neither costs nor is limited."""
        low, high = self._frozen(term.min), self._frozen(term.max)
        return replace(term, min=low, max=high, scale=term.unit, move_weight=0.0, max_move=None)

    def _frozen(self, bound: Profile | None) -> Profile | None:
        """A bound as it is at the horizon's end, however long the steady state lasts."""
        return (lambda _: value_at(bound, self._time)) if callable(bound) else bound

    def update(self, now: float, disturbances: Mapping[str, Profile], start_plans: StartPlans) -> None:
        """Solve for the data at the horizon's end, if they have changed."""
        if self._built_for != (self._horizon.limits, self._horizon.goal.inputs):
            self._build()
        horizon, steady = self._horizon, self._steady
        self._time = time = now + self._span * horizon.settings.preview
        steady.goal = goal = replace(steady.goal, track=horizon.goal.track)
        profiles = [*disturbances.values(), *(term.setpoint for term in goal.track.values())]
        profiles += [bound for limit in goal.limits.values() for _, bound in limit.sides().values()]
        data = [*(value_at(profile, time) for profile in profiles), *values_of(self._constants)]
        data += [value_at(x, time) for term in goal.inputs.values() for x in (term.min, term.max) if x is not None]
        data += [time] if steady.moves.relations else []  # which may depend on it
        data += [factor := horizon.goal_rows.cost_factor]
        if data == self._solved_for:
            return
        steady.goal_rows.scale_cost(factor)
        steady.look_ahead(time, dict.fromkeys(goal.inputs, 0.0), disturbances)
        steady.measure(dict(zip(horizon.needs, horizon.states.tolist(), strict=True)))
        solution, _ = self._planner.solve(lambda: [plan[-1:] for plan in start_plans()])
        if not solution.ok:
            raise ComputationError(f"no steady-state target: {solution.status}")
        self._planner.load()
        m, states = horizon.model, np.array([value(steady.last_state(x)) for x in steady.needs])
        per_sample = steady.settings.sample_time / horizon.settings.sample_time
        gradients = self._planner.multipliers(list(steady.model.rest.values()), solution) * per_sample / factor
        relative = sum((value_at(term.setpoint, time) / term.unit) ** 2 for term in goal.track.values())
        weight = np.clip(factor * relative, *WEIGHTS) / factor
        nominal = steady.system.dae.nominal(steady.system.dae.states)
        sizes = np.fmax(np.abs(states), np.where(np.isnan(nominal), np.abs(horizon.states), nominal))
        weights = np.sqrt(weight) / np.where(sizes > 0, sizes, 1.0)
        for parameter, numbers in ((m.target, states), (m.gradient, gradients), (m.weight, weights)):
            parameter.store_values(dict(zip(parameter, numbers.tolist(), strict=True)))
        self._solved_for = data
