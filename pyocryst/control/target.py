"""The best steady state, and what it costs to end a horizon anywhere else."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, value
from scipy import linalg

from pyocryst.control.collocation import Collocation
from pyocryst.control.continuous import Continuous
from pyocryst.control.planner import Planner
from pyocryst.control.settings import OWN_SOLVER
from pyocryst.errors import ComputationError
from pyocryst.simulation.schedule import Profile, value_at
from pyocryst.solvers.linear import Linearisation
from pyocryst.solvers.snapshot import values_of

LONG = 10
"""A guess of the steady state is where the plant would be after so many horizons."""


class Target:
    """Keeps a horizon's terminal cost up to date.

    Its slope is the steady problem's multiplier, which makes the optimum a resting point of the closed loop. Its
    curvature is the tracking cost of the linearised plant, left at the optimal inputs for ever.
    """

    def __init__(self, horizon: Continuous) -> None:
        self._horizon, own = horizon, horizon.settings
        self._span = own.horizon * own.sample_time
        inputs = {name: replace(term, move_weight=0.0, max_move=None) for name, term in horizon.goal.inputs.items()}
        plain = {"transcription": "radau", "hessian": "exact", "degree": 1, "elements": 1, "move_blocks": None}
        solver = {"solver": OWN_SOLVER, "solver_options": {}, "time_limit": None, "terminal_target": False}
        settings = replace(own, sample_time=LONG * self._span, horizon=1, preview=False, **plain, **solver)  # type: ignore[arg-type]
        self._steady = steady = Collocation(horizon.system, replace(horizon.goal, inputs=inputs), settings)
        m = steady.model
        m.rate_disc_eq.deactivate()
        m.rest = Constraint(steady.needs, rule=lambda m, x: m.rate[x, 1] == 0)
        self._planner = Planner(steady)
        self._linear = Linearisation(steady.integrator, [horizon.system.signal(name) for name in horizon.goal.track])
        self._solved_for: list[float] | None = None

    def update(self, now: float, disturbances: Mapping[str, Profile], guesses: list[np.ndarray]) -> None:
        """Solve for the data at the horizon's end, if they have changed."""
        horizon, steady = self._horizon, self._steady
        time = now + self._span * horizon.settings.preview
        steady.goal = goal = replace(steady.goal, track=horizon.goal.track)
        profiles = [*disturbances.values(), *(term.setpoint for term in goal.track.values())]
        profiles += [bound for limit in goal.limits.values() for _, bound in limit.sides().values()]
        data = [*(value_at(profile, time) for profile in profiles), *values_of(steady.system.dae.constants)]
        if data == self._solved_for:
            return
        steady.look_ahead(time, dict.fromkeys(goal.inputs, 0.0), disturbances)
        steady.measure(dict(zip(horizon.needs, horizon.states.tolist(), strict=True)))
        solution, _ = self._planner.solve([plan[-1:] for plan in guesses])
        if not solution.ok:
            raise ComputationError(f"no steady-state target: {solution.status}")
        self._planner.load()
        m, states = horizon.model, np.array([value(steady.last_state(x)) for x in steady.needs])
        per_sample = steady.settings.sample_time / horizon.settings.sample_time
        prices = self._planner.multipliers(list(steady.model.rest.values()), solution) * per_sample
        root = self._root(states)[: len(m.root) // len(states)]
        for parameter, numbers in ((m.target, states), (m.price, prices), (m.root, root.ravel())):
            parameter.store_values(dict(zip(parameter, numbers.tolist(), strict=True)))
        self._solved_for = data

    def _root(self, states: np.ndarray) -> np.ndarray:
        """R with RᵀR = P, where AᵀP + PA = −CᵀC per sample. Its rows fall in weight."""
        horizon, inputs = self._horizon, self._steady.input_values()[0]
        a, c, sizes = self._linear(states, inputs)
        c = c / np.array([term.unit for term in horizon.goal.track.values()])[:, None]
        # A mode that does not decay is discounted until it does, within the time of the guess.
        a -= max(np.linalg.eigvals(a).real.max() + 1 / (LONG * self._span), 0) * np.eye(len(a))
        weights, directions = np.linalg.eigh(
            linalg.solve_continuous_lyapunov(a.T, -c.T @ c / horizon.settings.sample_time)
        )
        return (directions * np.sqrt(np.fmax(weights, 0))).T[::-1] / sizes
