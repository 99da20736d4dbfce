"""Solving a horizon again and again: cold starts, warm starts and scaling."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import Settings
from pyocryst.control.steps.solver_choice import step_solver
from pyocryst.control.steps.step_solver import OUT_OF_TIME, Budget
from pyocryst.control.tree import Tree
from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.kkt_sensitivity import KktSensitivity
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Scales, Solution
from pyocryst.solvers.symbolic.snapshot import Snapshot

MULTISTART_FACTOR, MULTISTART_SECONDS = 3, 2.0
"""A start of a multistart gets so many times the quickest cold solve's time, or else so many seconds.

Counting iterations would not bound it: while a solve diverges, delayed pivots make each over ten times as slow.
"""
_SCREENING_FACTOR = 30
"""A guess whose simulated cost exceeds the least by so many times |least| + 1 is solved from only if all else fails."""


@dataclass(frozen=True)
class _Shift:
    """For each variable or row: its sample, and the position of its counterpart one sample later."""

    sample: np.ndarray
    later: np.ndarray

    @classmethod
    def of(cls, horizon: Horizon | Tree, members: list[Any]) -> "_Shift":
        position = {id(member): i for i, member in enumerate(members)}
        places = [horizon.place(member) or (0, None) for member in members]
        later = [position.get(id(counterpart), i) for i, (_, counterpart) in enumerate(places)]
        return cls(np.array([sample for sample, _ in places], dtype=int), np.array(later, dtype=int))

    def __call__(self, values: np.ndarray, until: int) -> np.ndarray:
        return np.where(self.sample < until, values[self.later], values)


def _rank(solution: Solution) -> tuple[bool, float]:
    return not solution.ok, solution.objective if solution.ok else 0.0


class Planner:
    """Finds the best plan for the horizon's present data, starting from the last one where it can."""

    def __init__(self, horizon: Horizon | Tree) -> None:
        self.horizon = horizon
        self._solved: tuple[Nlp, np.ndarray, np.ndarray] | None = None
        """The last good solution, with its NLP and parameters, which later steps may have replaced."""
        self.use(horizon.settings)

    def use(self, settings: Settings) -> None:
        """Start afresh with the solver of these settings, which become the horizon's."""
        self._solver = step_solver(self.horizon, settings)
        self.horizon.settings = settings
        self._compile()

    def _compile(self, snapshot: Snapshot | None = None) -> None:
        horizon = self.horizon
        self._nlp = nlp = self._solver.compile(snapshot)
        self._variables, self._rows = (_Shift.of(self.horizon, group) for group in (nlp.variables, nlp.constraints))
        position = {id(variable): i for i, variable in enumerate(nlp.variables)}
        self._held = [horizon.held(name, k) for name in horizon.goal.inputs for k in range(horizon.settings.horizon)]
        self._inputs = np.array([position.get(id(member), -1) for member in self._held])
        self._sensitivity: KktSensitivity | None = None
        self._guess: Iterate | None = None
        self._cold_seconds = np.inf
        self._floor = np.ones(len(nlp.variables))

    def advance(self, data_varies: bool) -> None:
        """Move the stored solution on by one sample.

        A long plan rests near a steady state before it leaves it towards the end of the horizon. That ending
        stays put from one step to the next, so only the part before the calmest sample is shifted.
        """
        guess, shift, until = self._guess, self._variables, self.horizon.settings.horizon
        if guess is None:
            return
        if not data_varies and until > 1:
            change = np.zeros(until)
            np.maximum.at(change, shift.sample, np.abs(guess.x[shift.later] - guess.x) / self._sizes(guess.x))
            until = int(np.argmin(change[:-1]))
        self._guess = Iterate(
            shift(guess.x, until), shift(guess.bound_multipliers, until), self._rows(guess.row_multipliers, until)
        )

    def solve(
        self, guesses: list[np.ndarray], multistart: Callable[[np.ndarray], list[np.ndarray]] = lambda _: []
    ) -> tuple[Solution, np.ndarray]:
        """The solution and its plan. `guesses` are plans to start from when there is no solution to reuse.

        `multistart` gives further ones for a plan that looks like a poor local optimum.
        """
        limit = self.horizon.settings.time_limit
        deadline = None if limit is None else time.perf_counter() + limit
        if not self._nlp.snapshot.is_current():
            self._compile()
        elif not self._nlp.is_current():
            self._compile(self._nlp.snapshot)
        self._sensitivity = None
        self.horizon.before_solve()
        attempts = [] if self._guess is None else [self._attempt(self._guess, True, deadline)]
        if not (attempts and attempts[0].ok):
            attempts += self._cold_starts(guesses, deadline)
        if (best := min(attempts, key=_rank)).ok:
            attempts += self._cold_starts(multistart(self._plan(best.point.x)), deadline, multistart=True)
            best = min(attempts, key=_rank)
        try:
            while best.ok and self.horizon.refine(self._plan(best.point.x)):
                self.horizon.before_solve()
                attempts.append(best := self._attempt(best.point, True, deadline))
        except ComputationError as error:
            best = replace(best, ok=False, status=f"the plan cannot be simulated: {error}")
        # An unfinished solve is continued at the next step, so a tight time limit delays but does not stall.
        if best.ok or (best.status == OUT_OF_TIME and np.isfinite(best.point.x).all()):
            self._guess = best.point
        if best.ok:
            self._solved = self._nlp, best.point.x, self._nlp.parameter_values()
        plan = self._plan(best.point.x)
        return replace(best, iterations=sum(attempt.iterations for attempt in attempts)), plan

    def _cold_starts(
        self, guesses: list[np.ndarray], deadline: float | None, multistart: bool = False
    ) -> list[Solution]:
        """Solve from two guesses, in their order. One that simulates to a far worse cost is a last resort."""
        starts, found, allowed = [], [], np.inf
        if multistart and np.isfinite(self._cold_seconds):
            allowed = max(MULTISTART_FACTOR * self._cold_seconds, MULTISTART_SECONDS)
        for plan in guesses:
            try:
                starts.append(self._simulated(plan))
            except ComputationError as error:
                found.append(Solution(self._nlp.read(), np.nan, False, f"no starting point: {error}", 0))
        least = min((cost for cost, _, _ in starts), default=0.0)
        promising = least + _SCREENING_FACTOR * (abs(least) + 1)
        for cost, start, floor in sorted(starts, key=lambda entry: entry[0] > promising):
            left = None if deadline is None else deadline - time.perf_counter()
            enough = 1 if cost > promising else 2
            if sum(solution.ok for solution in found) >= enough:
                break
            if left is not None and left <= 0:
                return [*found, Solution(start, np.nan, False, OUT_OF_TIME, 0)]
            self._floor = floor
            self.horizon.refine(self._plan(start.x))
            self.horizon.before_solve()
            began = time.perf_counter()
            until = min(began + allowed, deadline or np.inf)
            found.insert(0, self._attempt(start, False, until if np.isfinite(until) else None))
            if found[0].ok and not multistart:
                self._cold_seconds = min(self._cold_seconds, time.perf_counter() - began)
        return found

    def _simulated(self, plan: np.ndarray) -> tuple[float, Iterate, np.ndarray]:
        """A plan's cost, its point, and the size below which each variable counts as small."""
        horizon = self.horizon
        horizon.start_from(plan)
        sizes = horizon.sizes()
        start = self._nlp.read()
        floor = np.array([sizes.get(id(variable), 1.0) for variable in self._nlp.variables])
        return np.nan_to_num(self._nlp.objective(start.x), nan=np.inf), start, floor

    def _attempt(self, start: Iterate, warm: bool, deadline: float | None) -> Solution:
        return self._solver.solve(start, self._sizes(start.x), warm, Budget(deadline=deadline))

    def _scales(self, x: np.ndarray) -> Scales:
        return self._nlp.equilibrate(x, self._sizes(x))

    def factorise(self) -> None:
        """Get ready to correct the last solution, which must be a good one."""
        assert self._guess is not None
        self._sensitivity = KktSensitivity(self._nlp, self._guess, self._scales(self._guess.x))

    def corrected(self) -> np.ndarray | None:
        """The factorised solution's plan for the horizon's present data, if that can be had without a solve."""
        sensitivity, self._sensitivity = self._sensitivity, None
        if sensitivity is None or not (self._nlp.snapshot.is_current() and self._nlp.is_current()):
            return None
        x = sensitivity.corrected()
        if not np.isfinite(x).all():
            return None
        self._solved = self._nlp, x, self._nlp.parameter_values()
        return self._plan(x)

    def multipliers(self, rows: list[Any], solution: Solution) -> np.ndarray:
        """Those of some constraints, with zero for one that holds no variable."""
        found = dict(zip(map(id, self._nlp.constraints), solution.point.row_multipliers, strict=True))
        return np.array([found.get(id(row), 0.0) for row in rows])

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return np.fmax(np.abs(x), self._floor)

    def _plan(self, x: np.ndarray) -> np.ndarray:
        values = x[self._inputs] if x.size else np.zeros(self._inputs.size)
        if (self._inputs < 0).any():  # fixed by the user, or without any effect
            values = np.where(self._inputs < 0, [member.value for member in self._held], values)
        return values.reshape(-1, self.horizon.settings.horizon).T

    def size(self) -> dict[str, int]:
        """See `Nlp.size`."""
        return self._nlp.size()

    def load(self) -> None:
        """Write the last good solution into the horizon's model."""
        if self._solved is not None:
            nlp, x, parameters = self._solved
            nlp.write(x, parameters)
            self.horizon.complete()

    def export_scaling(self) -> None:
        """Give the horizon's model scaling factors for every variable and row, at its present values."""
        nlp, sizes = Nlp(Snapshot(self.horizon.model)), self.horizon.sizes()
        sizes.update(zip(map(id, self._nlp.variables), self._floor, strict=True))
        x = nlp.read().x
        nlp.export(nlp.equilibrate(x, np.fmax(np.abs(x), [sizes.get(id(v), 1.0) for v in nlp.variables])))
