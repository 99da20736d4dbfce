"""The solves of one step where there is a free final time or a hard final limit.

A hard final limit enters the NLP with an exact penalty, so that there is a plan even if it is out of reach. Whether
it is, is told by a second solve that minimises the miss alone. The penalty is raised until the plan misses by no more
than that: the steering rule of Byrd, Nocedal and Waltz (2008).
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from pyocryst.control.batch.batch_end import BatchEnd
from pyocryst.control.batch.final import TOLERANCE
from pyocryst.control.batch.shortfall import Shortfall
from pyocryst.control.horizon import Horizon
from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Solution

_NEGLIGIBLE = TOLERANCE / 10
"""A miss, in units of the limits' scales, that is not worth another solve."""
_PENALTY_FACTOR = 100.0
"""By which the penalty rises. It is a choice: each rise costs a solve, so there should be few."""
_LARGEST_PENALTY = 1e15
"""Beside a larger one, a cost of order 1 would be lost in rounding."""

Solve = Callable[[], tuple[Solution, np.ndarray | None]]


@dataclass(frozen=True)
class _Success:
    """A successful solve, and the samples that it was for."""

    solution: Solution
    plan: np.ndarray
    count: int
    misses: dict[str, float]


def misses_text(misses: dict[str, float]) -> str:
    """For a message about a plan that misses final limits by so much."""
    return "the best plan misses " + ", ".join(f"{name} by {miss:.3g}" for name, miss in misses.items())


class BatchPlanner:
    """`load` writes the last good solution into the horizons' models.

    Attributes:
        out_of_reach: The hard final limits that the last plan misses, with the miss in the signal's unit.
    """

    def __init__(
        self, horizons: Sequence[Horizon], end: BatchEnd, shortfall: Shortfall, load: Callable[[], None]
    ) -> None:
        self._horizons, self._end, self._shortfall, self._load = horizons, end, shortfall, load
        self._hard = {name: limit for name, limit in horizons[0].goal.final.limits.items() if limit.penalty is None}
        self.out_of_reach: dict[str, float] = {}

    def solve(self, solve: Solve, look_ahead: Callable[[], object]) -> tuple[Solution, np.ndarray | None]:
        """The last good result of `solve`, if any. `look_ahead` renews the horizons' data after their end has moved."""
        if not (self._hard or self._end.is_free):
            return solve()
        limit = self._horizons[0].settings.time_limit
        self._deadline = time.perf_counter() + (limit or inf)
        self._solve, self._look_ahead, first_count = solve, look_ahead, self._horizons[0].lengths.count
        self._results: list[tuple[Solution, np.ndarray | None]] = []
        self._success: _Success | None = None
        miss = self._solve_for_miss()
        if miss > _NEGLIGIBLE and self._success is not None:
            self._steer_penalty(miss)
        success = self._success
        if self._end.is_free:
            self._move_end(first_count if success is None else success.count)
        if success is None:
            solution, plan = self._results[-1]
            self.out_of_reach = {}
        else:
            solution, plan = success.solution, success.plan
            self.out_of_reach = self._beyond_the_limits(success.misses)
        return replace(solution, iterations=sum(one.iterations for one, _ in self._results)), plan

    def _beyond_the_limits(self, misses: dict[str, float]) -> dict[str, float]:
        """The notable misses in the signals' units, of the limits as they were given."""
        shifts = self._shortfall.shifts
        beyond = {name: miss * self._hard[name].unit - abs(shifts.get(name, 0.0)) for name, miss in misses.items()}
        return {name: miss for name, miss in beyond.items() if miss > TOLERANCE * self._hard[name].unit}

    def adopt_correction(self, plan: np.ndarray) -> bool:
        """Take up a plan that was corrected for a measurement to first order. Returns whether it is good enough.

        Such a correction cannot see that a final limit has moved out of reach, so the plan is simulated.
        """
        if self._end.is_free:
            self._load()
            self._end.adopt_solution()
            self._end.end_after(self._horizons[0].lengths.count)
        try:
            for horizon in self._horizons if self._hard else ():
                horizon.start_from(plan)
        except ComputationError:
            return False
        return not self.out_of_reach and all(miss <= TOLERANCE for miss in self._misses().values())

    def _misses(self) -> dict[str, float]:
        """In units of the scales, and in the worst scenario."""
        return {name: max(one.model.final_excess[name].value for one in self._horizons) for name in self._hard}

    def _steer_penalty(self, miss: float) -> None:
        """Raise the penalty until the plan, which has this `miss` now, misses by no more than it must."""
        models = [horizon.model for horizon in self._horizons]
        acceptable = self._least_miss() + _NEGLIGIBLE
        while True:
            if miss > acceptable:
                for model in models:
                    model.final_penalty.value = min(_PENALTY_FACTOR * model.final_penalty.value, _LARGEST_PENALTY)
            miss = self._solve_for_miss()  # also without a rise, since the last solve left the cost out
            if not acceptable < miss < inf or models[0].final_penalty.value == _LARGEST_PENALTY:
                return

    def _least_miss(self) -> float:
        """Solve for the hard final limits alone, without the cost."""
        try:
            for horizon in self._horizons:
                horizon.model.cost_weight.value = 0.0
            return self._solve_for_miss()
        finally:
            for horizon in self._horizons:
                horizon.model.cost_weight.value = 1.0

    def _solve_for_miss(self) -> float:
        """Solve under the present weights. Returns the sum of the misses, which is infinite without a new plan."""
        before = self._success
        if self._end.is_free:
            self._end.search(self._solve_ending_after)
        else:
            self._solve_once()
        if self._success is None or self._success is before:
            return inf
        return sum(self._success.misses.values())

    def _move_end(self, count: int) -> None:
        self._end.end_after(count)
        self._look_ahead()

    def _solve_ending_after(self, count: int) -> float | None:
        self._move_end(count)
        return self._solve_once()

    def _solve_once(self) -> float | None:
        """Returns the objective, or None if the solve fails or the step's time is up."""
        if self._results and time.perf_counter() > self._deadline:
            return None
        solution, plan = self._solve()
        self._results.append((solution, plan))
        if not solution.ok or plan is None:
            return None
        self._load()
        self._end.adopt_solution()
        self._success = _Success(solution, plan, self._horizons[0].lengths.count, self._misses())
        return solution.objective
