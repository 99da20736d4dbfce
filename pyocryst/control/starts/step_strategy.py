"""The order in which one control step tries its solver, a descent and a multistart. docs/steps.md explains it.

Every budget here counts iterations, so only the deadline lets the machine's speed change a result.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import OWN_SOLVERS
from pyocryst.control.starts.broken_limits import describe
from pyocryst.control.starts.plan_search import Candidate, PlanSearch, is_past
from pyocryst.control.starts.restarts import Restarts
from pyocryst.control.steps.step_solver import Budget, StepSolver
from pyocryst.control.tree import Tree
from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import INFEASIBLE, OUT_OF_ITERATIONS, OUT_OF_TIME, Iterate, Solution

WARM_ITERATIONS, FINAL_ITERATIONS = 30, 10
"""Of the solver: from the last solution, and from a descent's. Near an optimum, Newton's method is quick."""
DESCENT_ITERATIONS = 100
COLD_STARTS = 2
"""From so many of the best plans, the solver starts on its own where no descent has succeeded."""
DISTINCT = 1e-3
"""Costs that differ by less than this share of 1 + |cost| count as the same optimum."""
OVERSIZE = 100
"""A solve is repeated if a variable proves so many times smaller than its scale, since that has cost it two digits."""
STUCK = "Search_Direction_Becomes_Too_Small"
DESCENDED = "Solved_By_Descent"
"""The status of a descent that has reached its own tolerance, where the solver could not take it further."""

StartPlans = Callable[[], list[np.ndarray]]


@dataclass(frozen=True)
class Result:
    """A solution, with what the next step needs to go on from it.

    Attributes:
        floor: The size below which each variable counts as small.
        by_solver: Whether the step's solver converged to it.
        merit: Its cost, with penalties for any hard limits that it passes. Infinite if it is no simulated plan.
        improved: Whether it is unfinished, but better than the last plan.
    """

    solution: Solution
    floor: np.ndarray
    by_solver: bool = False
    merit: float = np.inf
    improved: bool = False

    @property
    def is_usable(self) -> bool:
        """Whether its plan is to be applied."""
        return self.solution.ok or self.improved

    @property
    def sizes(self) -> np.ndarray:
        """Of the variables, for scaling."""
        return np.fmax(np.abs(self.solution.point.x), self.floor)

    def moved_to(self, point: Iterate) -> "Result":
        """The same with another point."""
        return replace(self, solution=replace(self.solution, point=point))

    def failed_with(self, status: str) -> "Result":
        """The same plan, as a failure."""
        return replace(self, solution=replace(self.solution, status=status, ok=False))


def _better(first: Result | None, second: Result) -> Result:
    """A success before a failure, and then the lower merit. The second wins a tie."""
    if first is None:
        return second
    return min(second, first, key=lambda result: (not result.solution.ok, result.merit))


def _is_clearly_better(result: Result, other: Result) -> bool:
    """Whether it is better by enough to be another optimum."""
    return result.merit < other.merit - DISTINCT * (1 + abs(result.merit))


class StepStrategy:
    """The solves of one step."""

    def __init__(
        self,
        horizon: Horizon | Tree,
        solver: StepSolver,
        search: PlanSearch,
        restarts: Restarts,
        deadline: float | None,
    ) -> None:
        self._horizon, self._solver, self._search, self._restarts = horizon, solver, search, restarts
        self._deadline, self._iterations, self._handed_over = deadline, 0, ""
        settings = horizon.settings
        # Whoever names another solver, or limits its iterations, asks for that solver's verdict.
        self._solver_decides = settings.solver not in OWN_SOLVERS or "max_iter" in settings.solver_options
        search.begin(deadline)

    def solve(self, last: Result | None, start_plans: StartPlans) -> Result:
        """Follow the last solution, and look for another if that fails or if a multistart is due."""
        if is_past(self._deadline):
            return self._failure(OUT_OF_TIME)
        try:
            result = self._best_result(last, start_plans)
        except ComputationError as error:  # such as algebraic equations without a solution at the measured state
            result = self._failure(f"the plan cannot be simulated: {error}")
        return self._reported(result)

    def _best_result(self, last: Result | None, start_plans: StartPlans) -> Result:
        result = None if last is None else self._follow(last)
        if result is not None:
            result = self._refined(result)
        if result is None or (self._needs_multistart(result) and not is_past(self._deadline)):
            result = self._multistart(result, start_plans())
            result = self._refined(self._rescaled(result))
        return result

    def _refined(self, result: Result) -> Result:
        """Solve again for as long as the horizon finds its dynamics too coarse for the plan."""
        try:
            while self._is_usable(result) and self._horizon.refine(self._search.plan(result.solution.point.x)):
                self._search.forget_functions()
                if not result.solution.ok:
                    break
                again = self._follow(result, is_refined=True)
                result = again or self._run_cold(result.solution.point, result.floor)
        except ComputationError as error:
            return self._failure(f"the plan cannot be simulated: {error}")
        return result

    def _is_usable(self, result: Result) -> bool:
        """An infeasible step keeps to the last plan, since a wrong measurement is as likely a cause as any."""
        solution = result.solution
        if solution.ok:
            return True
        return result.merit < self._search.merit_to_beat and not solution.status.startswith(INFEASIBLE)

    def _needs_multistart(self, result: Result) -> bool:
        return not result.solution.ok or self._restarts.are_due(result.merit)

    def _follow(self, last: Result, is_refined: bool = False) -> Result | None:
        """The local optimum near the last solution. None if that is no start any more.

        If only the dynamics have been refined, a descent that has ended need not be repeated for a slight change.
        """
        point = last.solution.point
        if last.by_solver:
            halfway = None if self._deadline is None else (time.perf_counter() + self._deadline) / 2
            result = self._run_solver(point, last.floor, warm=True, budget=Budget(WARM_ITERATIONS, halfway))
            if result.solution.ok:
                return result
        candidate = self._search.resume(point, last.floor)
        if candidate is None or candidate.descent is None:
            return None
        if is_refined and not last.by_solver and candidate.is_as_good_as(last.merit):
            solution = replace(last.solution, point=candidate.descent.iterate(), objective=candidate.descent.cost)
            return replace(last, solution=solution)
        # The last plan may have ridden a hard limit, and the plant follows a plan only to the transcription's accuracy.
        descended = self._descend(candidate, unavoidable=self._horizon.settings.accuracy)
        # Kinks that kept the solver from finishing the last step will do so again, until a descent meets none.
        along_kinks = descended.solution.ok and not last.by_solver and not candidate.has_converged
        return descended if along_kinks else self._finish(descended)

    def _multistart(self, known: Result | None, plans: list[np.ndarray]) -> Result:
        """Race descents from the plans, and finish the winner. The solver's own cold start is the last resort."""
        candidates, error = self._search.start(plans)
        result = known
        if (winner := self._search.race(candidates)) is not None:
            descended = self._descend(self._search.refined(winner))
            keeps_known = known is not None and known.solution.ok and not _is_clearly_better(descended, known)
            result = known if keeps_known else _better(known, self._finish(descended))
        if not candidates and result is None:
            result = self._failure(f"no starting point: {error}")
        if result is None or not result.solution.ok:
            result = self._cold_starts(result, candidates)
        self._restarts.note(result.merit, known is None or _is_clearly_better(result, known))
        return result

    def _rescaled(self, result: Result) -> Result:
        """Solve again with smaller scales, if the solution is far smaller than the guess from which they were taken.

        An unstable plant runs away under a guess. Against those sizes, a wrong solution would pass for converged.
        """
        if not result.solution.ok:
            return result
        floor = np.fmin(result.floor, np.fmax(self._search.floor_at(result.solution.point.x), 1.0))
        if (result.floor <= OVERSIZE * floor).all():
            return result
        self._search.forget_functions()
        again = self._follow(replace(result, floor=floor))
        if again is None or not again.solution.ok:
            again = _better(again, self._run_cold(result.solution.point, floor))
        return self._rescaled(again)

    def _cold_starts(self, known: Result | None, candidates: list[Candidate]) -> Result:
        """An unstable or a very large model may defeat a descent, and still suit the solver."""
        result = known
        for candidate in sorted(candidates, key=lambda one: one.promise)[:COLD_STARTS]:
            if result is not None and (result.solution.status.startswith(INFEASIBLE) or is_past(self._deadline)):
                break
            self._search.prepare(candidate)
            result = _better(result, self._run_cold(candidate.start, candidate.floor))
        assert result is not None
        return result

    def _finish(self, descended: Result) -> Result:
        """Let the solver add the last digits and the multipliers."""
        if is_past(self._deadline):
            return descended
        if self._search.ties_moves:  # the plan is good, but still far from the optimum's active set
            final = self._run_cold(descended.solution.point, descended.floor)
        else:
            budget = Budget(FINAL_ITERATIONS if descended.solution.ok else WARM_ITERATIONS, self._deadline)
            final = self._run_solver(descended.solution.point, descended.floor, warm=True, budget=budget)
        if final.solution.ok:
            has_strayed = _is_clearly_better(descended, final)
            return descended if has_strayed and descended.solution.status == DESCENDED else final
        broken_limits = descended.solution.status.partition(": ")[2]
        if broken_limits and final.solution.status == INFEASIBLE and not descended.solution.ok:
            return descended.failed_with(f"{INFEASIBLE}: {broken_limits}")
        if self._solver_decides and not descended.solution.status.startswith(INFEASIBLE):
            return descended.failed_with(final.solution.status)
        return descended

    def _descend(self, candidate: Candidate, unavoidable: float = 0.0) -> Result:
        """The best point of a descent to its end, and its verdict. The status names any hard limit that it passes.

        A limit of the goal may be passed by the share `unavoidable` of its scale, if no move can prevent that.
        """
        descent = self._search.improve(candidate, DESCENT_ITERATIONS)
        ended = (descent.converged or descent.stalled) and self._search.is_whole(descent)
        if ended and descent.violation and not self._search.passes_only(descent, unavoidable):
            status = INFEASIBLE
        elif ended and not self._solver_decides:
            status = DESCENDED
        elif is_past(self._deadline):
            status = OUT_OF_TIME
        else:
            status = STUCK if descent.stuck else OUT_OF_ITERATIONS
        if descent.violation:
            status += f": {describe(self._horizon, self._search.passed_by(descent))}"
        solution = Solution(descent.iterate(), descent.cost, status.startswith(DESCENDED), status, 0)
        return Result(solution, candidate.floor, merit=descent.merit)

    def _run_solver(self, start: Iterate, floor: np.ndarray, warm: bool, budget: Budget) -> Result:
        """A cold solve is repeated from its solution if that shows the scales to have been far too large."""
        self._horizon.before_solve()
        sizes = np.fmax(np.abs(start.x), floor)
        solution = self._solver.solve(start, sizes, warm, budget)
        self._iterations += solution.iterations
        self._handed_over = self._handed_over or solution.handed_over
        result = Result(solution, floor, by_solver=solution.ok, merit=solution.objective if solution.ok else np.inf)
        if solution.ok and not warm and (sizes > OVERSIZE * result.sizes).any():
            return self._run_solver(solution.point, floor, warm=False, budget=budget)
        return result

    def _run_cold(self, start: Iterate, floor: np.ndarray) -> Result:
        return self._run_solver(start, floor, warm=False, budget=Budget(deadline=self._deadline))

    def _failure(self, status: str) -> Result:
        point = self._solver.nlp.read()
        return Result(Solution(point, np.nan, False, status, 0), np.ones(point.x.size))

    def _reported(self, result: Result) -> Result:
        """With the figures of the whole step."""
        solution, iterations = result.solution, self._iterations + self._search.take_iterations()
        if solution.status in (INFEASIBLE, "infeasible") and (passed := self._search.passed_at(solution.point.x)):
            solution = replace(solution, status=f"{solution.status}: {describe(self._horizon, passed)}")
        solution = replace(solution, iterations=iterations, handed_over=self._handed_over)
        return replace(result, solution=solution, improved=not solution.ok and self._is_usable(result))
