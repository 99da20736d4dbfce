"""Simulated plans of one horizon: starting descents from them, and choosing the best by successive halving."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import SHOOTING
from pyocryst.control.starts.plan_places import PlanPlaces
from pyocryst.control.tree import Tree
from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.feasible_path.descent import (
    ACCEPTABLE,
    FEASIBLE,
    START_JACOBIANS,
    STEP_JACOBIANS,
    Descent,
)
from pyocryst.solvers.optimization.feasible_path.limit_rows import LimitRows
from pyocryst.solvers.optimization.feasible_path.reduced_space import ReducedSpace
from pyocryst.solvers.optimization.feasible_path.simulator import Simulator
from pyocryst.solvers.optimization.feasible_path.square_system import SquareSystem
from pyocryst.solvers.optimization.nlp import Iterate, Nlp

ROUNDS = ((4, 3), (2, 5))
"""Successive halving (Karnin, Koren and Somekh, 2013): so many of the best plans get so many more iterations."""
SHOOTING_ROUNDS = ((3, 2), (2, 3))
"""An iteration that integrates the horizon once for every move costs several times as much."""
MOST_DECISIONS = 400
"""Above so many, the dense algebra of a descent is too slow, and it ties the moves together in blocks."""
MOST_RACED_DECISIONS = 120
"""The same for the descents of a race, which need only tell the better plans from the worse."""
BLOCKED_DECISIONS = 60
"""About so many are left when moves are tied together."""
MOST_TANGENTS = 20_000_000
"""Variables times decisions: 160 MB."""
PENALTY_FACTOR = 100
"""A hard limit first costs so many times the larger of 1 + |cost| and the dearest soft limit's penalty."""
_GOAL_ROWS = ("limit", "limit_start", "rate_limit", "final_limit", "held_past_the_end")
"""The components of a horizon whose rows are in units of their own scale already."""


def is_past(deadline: float | None) -> bool:
    """Whether a `time.perf_counter()` has come."""
    return deadline is not None and time.perf_counter() >= deadline


@dataclass(frozen=True)
class Candidate:
    """A starting point, with its cost and the size below which each variable counts as small.

    It has no `descent` if the NLP's equations could not be solved for its inputs, or are too many.
    """

    start: Iterate
    cost: float
    floor: np.ndarray
    descent: Descent | None = None

    @property
    def has_converged(self) -> bool:
        """Whether its descent has, rather than merely stalled."""
        return self.descent is not None and self.descent.converged

    def is_as_good_as(self, merit: float) -> bool:
        """Whether its plan keeps the hard limits, with a merit that its descent could not tell from that one."""
        descent = self.descent
        if descent is None or descent.violation:
            return False
        return abs(descent.merit - merit) <= ACCEPTABLE * (1 + abs(merit))

    @property
    def promise(self) -> float:
        """By which to rank starting points: the lower, the better. See `Descent.promise`."""
        return self.cost if self.descent is None else self.descent.promise


def _with_known_sizes(candidates: list[Candidate]) -> list[Candidate]:
    """A variable that rests at zero under one plan has the size 1 for want of better. Another plan may show its own."""
    floors = np.array([candidate.floor for candidate in candidates])
    shown = np.where(floors == 1.0, 0.0, floors).max(axis=0)
    return [replace(one, floor=np.where((one.floor == 1.0) & (shown > 0), shown, one.floor)) for one in candidates]


class PlanSearch:
    """Descents on a horizon's NLP, which therefore honour all that its model holds.

    `own_rows` are the ids of the rows that the horizon was built with. Only those count as its dynamics where a later
    equality could take their place.

    Attributes:
        merit_to_beat: That of the first plan simulated since `begin`, which is the one in force.
    """

    def __init__(self, horizon: Horizon | Tree, nlp: Nlp, places: PlanPlaces, own_rows: set[int]) -> None:
        self._horizon, self._nlp, self._places, self._own_rows = horizon, nlp, places, own_rows
        self.plan = places.plan
        self._iterations = 0
        self.begin(None)

    def begin(self, deadline: float | None) -> None:
        """The horizon has new data."""
        self._deadline, self._weight, self.merit_to_beat = deadline, 0.0, np.inf
        self.forget_functions()

    def forget_functions(self) -> None:
        """The horizon's equations or parameters have changed."""
        self._spaces: tuple[ReducedSpace, ReducedSpace] | None = None
        """With each move on its own, and with the moves in blocks. They are one object if there are few moves."""

    def take_iterations(self) -> int:
        """Those of all descents since the last call."""
        count, self._iterations = self._iterations, 0
        return count

    def resume(self, point: Iterate, floor: np.ndarray) -> Candidate | None:
        """A descent from the inputs of an earlier solution."""
        self._horizon.before_solve()
        candidate = self._with_descent(Candidate(point, np.inf, floor), STEP_JACOBIANS)
        if candidate.descent is None:
            try:
                candidate = self._with_descent(self._simulated(self.plan(point.x)), START_JACOBIANS)
            except ComputationError:
                return None
        return None if candidate.descent is None else candidate

    def start(self, plans: Sequence[np.ndarray]) -> tuple[list[Candidate], str]:
        """Those of the plans that can be simulated, and what went wrong with the last of the others."""
        candidates: list[Candidate] = []
        fault = ""
        for plan in plans:
            if len(candidates) > 1 and is_past(self._deadline):
                break
            try:
                candidates.append(self._simulated(plan))
            except ComputationError as error:
                fault = str(error)
        if candidates:
            candidates = _with_known_sizes(candidates)
            best = min(candidates, key=lambda candidate: candidate.cost)
            self._horizon.before_solve()
            if best.start.x.size:
                self._space(best, raced=True)  # so that the limits are measured at the best plan
        return [self._with_descent(candidate, START_JACOBIANS, raced=True) for candidate in candidates], fault

    def prepare(self, candidate: Candidate) -> None:
        """Fit the horizon's integrator, if it has one, to a starting point."""
        self._horizon.refine(self.plan(candidate.start.x))
        self._horizon.before_solve()

    def _simulated(self, plan: np.ndarray) -> Candidate:
        """By the plant's integrator, which finds its way where Newton's method on the whole horizon may not."""
        self._horizon.start_from(plan)
        start = self._nlp.read()
        return Candidate(start, np.nan_to_num(self._nlp.objective(start.x), nan=np.inf), self._floor())

    def floor_at(self, x: np.ndarray) -> np.ndarray:
        """The floor that a start from this point would have."""
        self._nlp.write(x)
        return self._floor()

    def _floor(self) -> np.ndarray:
        sizes = self._horizon.sizes()
        return np.array([sizes.get(id(variable), 1.0) for variable in self._nlp.variables])

    @np.errstate(all="ignore")
    def _with_descent(self, candidate: Candidate, jacobians: int, raced: bool = False) -> Candidate:
        x = candidate.start.x
        if not x.size or (space := self._space(candidate, raced)) is None:
            return candidate
        # Another plan's Jacobian may do. In single shooting it always does, and a new one costs a whole iteration.
        if (point := space.simulate(x, 0, space.simulator.latest) or space.simulate(x, jacobians)) is None:
            return candidate
        if not self._weight:  # the descents of a step share it, so that their merits can be compared
            self._weight = PENALTY_FACTOR * max(1 + abs(point.cost), *space.limits.prices, 1.0)
        descent = Descent(space, point, self._weight, exact=self._horizon.settings.hessian == "exact")
        if np.isinf(self.merit_to_beat):
            self.merit_to_beat = descent.merit
        return replace(candidate, descent=descent)

    @cached_property
    def _system(self) -> SquareSystem:
        rows = self._nlp.constraints
        equalities = [i for i, row in enumerate(rows) if row.equality]
        equalities.sort(key=lambda i: id(rows[i]) not in self._own_rows)
        candidates = np.setdiff1d(np.arange(len(self._nlp.variables)), self._places.moves)
        pattern = self._nlp.scaled.pattern("jac_g").tocsr()
        return SquareSystem.of(pattern, np.array(equalities, dtype=int), candidates)

    @cached_property
    def _goal_rows(self) -> np.ndarray:
        return np.flatnonzero([row.parent_component().local_name in _GOAL_ROWS for row in self._nlp.constraints])

    def _space(self, candidate: Candidate, raced: bool) -> ReducedSpace | None:
        """All descents of a step share their measure of the limits, which is taken at the first point."""
        x, floor = candidate.start.x, candidate.floor
        if self._spaces is None:
            nlp, data, moves = self._nlp, self._nlp.data(), self._places.moves
            if data.conflict:
                return None
            simulator = Simulator(nlp, data, self._system, floor)
            limits = LimitRows(nlp, data, simulator, x, moves, self._goal_rows)
            sizes = np.fmax(np.abs(x), floor)
            sizes[moves] = floor[moves]
            whole = tied = ReducedSpace(data, simulator, limits, sizes)
            if whole.dimension > MOST_RACED_DECISIONS:
                tied = ReducedSpace(data, simulator, limits, sizes, self._places.blocks(BLOCKED_DECISIONS))
            self._spaces = whole, tied
        whole, tied = self._spaces
        choices = [tied] if raced else [whole, tied]
        return next(filter(self._fits, choices), None)

    def _fits(self, space: ReducedSpace) -> bool:
        return 0 < space.dimension <= min(MOST_DECISIONS, MOST_TANGENTS / len(self._nlp.variables))

    @property
    def ties_moves(self) -> bool:
        """Whether there are too many for any descent to move each on its own."""
        return self._spaces is not None and not self._fits(self._spaces[0])

    def is_whole(self, descent: Descent) -> bool:
        """Whether it moves each decision on its own, so that its optimum is the NLP's."""
        return self._spaces is not None and descent.space is self._spaces[0]

    def race(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The most promising descent, after each round has dropped the worse half."""
        entrants = {candidate.descent: candidate for candidate in candidates if candidate.descent is not None}
        descents = list(entrants)
        rounds = SHOOTING_ROUNDS if self._horizon.settings.transcription in SHOOTING else ROUNDS
        for count, iterations in rounds:
            descents = sorted(descents, key=lambda descent: descent.promise)[:count]
            for descent in descents:
                self._advance(descent, iterations)
        if not descents:
            return None
        late = is_past(self._deadline)  # the winner is then applied as it is, with any excess that it has
        return entrants[min(descents, key=lambda descent: descent.merit if late else descent.promise)]

    def refined(self, candidate: Candidate) -> Candidate:
        """A race's winner, on dynamics that have been fitted to its plan, and with each move free on its own."""
        descent = candidate.descent
        assert descent is not None
        if is_past(self._deadline):
            return candidate
        with suppress(ComputationError):
            if self._horizon.refine(self.plan(descent.point.x)):
                self.forget_functions()
        self._horizon.before_solve()
        if (space := self._space(candidate, raced=False)) is not None:
            with np.errstate(all="ignore"):
                point = space.simulate(descent.point.x, START_JACOBIANS, descent.space.simulator.latest)
            if point is not None:
                descent.continue_in(space, point)
        return candidate

    def improve(self, candidate: Candidate, iterations: int) -> Descent:
        """Its descent after so many more iterations at most."""
        assert candidate.descent is not None
        self._advance(candidate.descent, iterations)
        return candidate.descent

    @np.errstate(all="ignore")  # a trial that overflows is rejected
    def _advance(self, descent: Descent, iterations: int) -> None:
        """Even a late step makes one iteration, so that a short time limit slows the search but never stops it."""
        for _ in range(iterations):
            if descent.finished or (self._iterations and is_past(self._deadline)):
                return
            self._horizon.before_solve()  # so that finite differences are taken anew
            descent.advance()
            self._iterations += 1

    def passes_only(self, descent: Descent, share: float) -> bool:
        """Whether its best point passes no hard limit but the goal's, and those by at most a share of the scale."""
        limits, rows = descent.space.limits, self._nlp.constraints
        of_goal = [i for i in self._goal_rows if rows[i].parent_component().local_name in ("limit", "limit_start")]
        allowed = np.where(np.isin(limits.places, of_goal), max(share, FEASIBLE), FEASIBLE)
        return bool((descent.best.limits <= allowed)[limits.hard].all())

    def passed_by(self, descent: Descent) -> list[tuple[Any, float]]:
        """The rows and variables whose hard bounds its best point passes, each with its distance above that bound."""
        limits, values = descent.space.limits, descent.best.limits
        members = [*self._nlp.constraints, *self._nlp.variables]
        passed = np.flatnonzero(limits.hard & (values > FEASIBLE))
        return [(members[limits.places[i]], values[i] / limits.factors[i]) for i in passed]

    def passed_at(self, x: np.ndarray) -> list[tuple[Any, float]]:
        """The same where there is no descent: for the plant's simulation of a point's inputs."""
        nlp, data = self._nlp, self._nlp.data()
        try:
            x = self._simulated(self.plan(x)).start.x
        except ComputationError:
            return []
        values = np.append(Simulator(nlp, data, self._system, np.ones_like(x)).values(x)[1], x)
        lower, upper = np.append(data.row_lower, data.lower), np.append(data.row_upper, data.upper)
        distances = values - np.clip(values, lower, upper)
        distances[self._system.equations] = 0.0
        members = [*nlp.constraints, *nlp.variables]
        return [(members[i], distances[i]) for i in np.flatnonzero(np.abs(distances) > FEASIBLE)]
