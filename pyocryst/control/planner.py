"""Solving a horizon again and again, each time from the last solution."""

import time
from typing import Any

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import RTI, Settings
from pyocryst.control.starts.plan_places import PlanPlaces
from pyocryst.control.starts.plan_search import PlanSearch
from pyocryst.control.starts.restarts import Restarts
from pyocryst.control.starts.step_strategy import Result, StartPlans, StepStrategy
from pyocryst.control.steps.solver_choice import step_solver
from pyocryst.control.tree import Tree
from pyocryst.solvers.blas_threads import one_thread
from pyocryst.solvers.optimization.kkt_sensitivity import KktSensitivity
from pyocryst.solvers.optimization.nlp import Nlp, Solution
from pyocryst.solvers.symbolic.snapshot import Snapshot


class Planner:
    """Keeps a horizon's NLP compiled, and its last solution. `StepStrategy` finds the next one."""

    def __init__(self, horizon: Horizon | Tree) -> None:
        self.horizon = horizon
        self._solved: tuple[Nlp, np.ndarray, np.ndarray] | None = None
        """The last good solution, with its NLP and parameters, which later steps may have replaced."""
        self._own_rows: set[int] = set()
        self.may_be_edited = True
        """If not, no step looks through the model for new equations, which is a sixth of a real-time iteration."""
        self.use(horizon.settings)

    def use(self, settings: Settings) -> None:
        """Start afresh with the solver of these settings, which become the horizon's."""
        self._solver = step_solver(self.horizon, settings)
        self.horizon.settings = settings
        self._compile()

    def _compile(self, snapshot: Snapshot | None = None) -> None:
        self._nlp = nlp = self._solver.compile(snapshot)
        self._own_rows = self._own_rows or {id(row) for row in nlp.snapshot.constraints}
        self._places = PlanPlaces(self.horizon, nlp)
        kinds = (variable.parent_component().local_name for variable in nlp.variables)
        self._decisions = [i for i, kind in enumerate(kinds) if kind in ("input", "length")]
        """The places of the variables whose bounds the controller itself sets from step to step."""
        self._search = PlanSearch(self.horizon, nlp, self._places, self._own_rows)
        self.forget()

    def forget(self) -> None:
        """Let the next solve start cold."""
        self._restarts = Restarts(self.horizon.settings.horizon, periodic=self.horizon.settings.solver != RTI)
        self._sensitivity: KktSensitivity | None = None
        self._last: Result | None = None

    def advance(self, data_varies: bool) -> None:
        """Move the stored solution on by one sample."""
        self._restarts.count_step()
        if (last := self._last) is not None:
            self._last = last.moved_to(self._places.shifted(last.solution.point, last.sizes, data_varies))

    def solve(self, start_plans: StartPlans) -> tuple[Solution, np.ndarray | None]:
        """The solution and its plan. A failed solve has a plan only if that is better than the last one.

        `start_plans` gives the plans of a multistart, if there is need of one. The first is what a failed step applies.
        """
        limit = self.horizon.settings.time_limit
        deadline = None if limit is None else time.perf_counter() + limit
        if self.may_be_edited and not self._nlp.snapshot.is_current():
            self._compile()
        elif self.may_be_edited and not self._nlp.is_current():
            self._compile(self._nlp.snapshot)
        self._nlp.expect_bounds_on(None if self.may_be_edited else self._decisions)
        self._sensitivity = None
        strategy = StepStrategy(self.horizon, self._solver, self._search, self._restarts, deadline)
        with one_thread():
            result = strategy.solve(self._last, start_plans)
        if not result.is_usable:
            return result.solution, None
        self._last, x = result, result.solution.point.x
        self._solved = self._nlp, x, self._nlp.parameter_values()
        return result.solution, self._places.plan(x)

    def factorise(self) -> None:
        """Get ready to correct the last solution, which must be a good one."""
        assert self._last is not None
        point = self._last.solution.point
        scales = self._nlp.equilibrate(point.x, self._last.sizes)
        self._sensitivity = KktSensitivity(self._nlp, point, scales, self._places.moves)

    def corrected(self) -> np.ndarray | None:
        """The factorised solution's plan for the horizon's present data, if that can be had without a solve."""
        sensitivity, self._sensitivity = self._sensitivity, None
        if sensitivity is None or not (self._nlp.snapshot.is_current() and self._nlp.is_current()):
            return None
        if (x := sensitivity.corrected()) is None:
            return None
        self._solved = self._nlp, x, self._nlp.parameter_values()
        return self._places.plan(x)

    def multipliers(self, rows: list[Any], solution: Solution) -> np.ndarray:
        """Those of some constraints, with zero for one that holds no variable."""
        found = dict(zip(map(id, self._nlp.constraints), solution.point.row_multipliers, strict=True))
        return np.array([found.get(id(row), 0.0) for row in rows])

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
        if self._last is not None:
            sizes.update(zip(map(id, self._nlp.variables), self._last.floor, strict=True))
        x = nlp.read().x
        nlp.export(nlp.equilibrate(x, np.fmax(np.abs(x), [sizes.get(id(v), 1.0) for v in nlp.variables])))
