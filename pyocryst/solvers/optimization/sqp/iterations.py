"""SQP to convergence, and the real-time iteration (Diehl, Bock and Schlöder, 2005).

The line search and its second-order correction are those of Nocedal and Wright, Numerical Optimization, chapter 18.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import SUCCESS, Iterate, Nlp, Solution
from pyocryst.solvers.optimization.sqp.condensing import Condensing
from pyocryst.solvers.optimization.sqp.quadratic_model import Linearisation, Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.stages import StageFactors, Stages

ITERATED = "Real_Time_Iteration"
"""The status of a real-time iteration that has passed its checks."""
ARMIJO = 1e-4
"""The share of the predicted decrease that a step must achieve: the customary value."""
SHORTEST_STEP = 1e-4
FEASIBLE = 1e-4
"""How far a real-time iteration may leave a row, as a share of the row's largest term."""
MODEL_ERROR = 0.01
"""By what share of 1 + |cost| its cost may exceed the quadratic model's, beyond half of the predicted change."""
SHRINKINGS = 3
"""How often it may try again with a step that is a third as long."""


class Sqp:
    """Solves an NLP in stages. `samples` has each variable's sample, or −1 for an input or one that has none."""

    def __init__(self, nlp: Nlp, samples: np.ndarray) -> None:
        self._nlp = nlp
        jacobian, hessian = nlp.scaled.pattern("jac_g"), nlp.scaled.pattern("hess_lag")
        curved = np.diff(sparse.csc_array(hessian + hessian.T).indptr) > 0
        equations = np.flatnonzero([row.equality for row in nlp.constraints])
        self._stages = Stages(jacobian, equations, samples, curved)
        self._qp_solver = Condensing(self._stages, jacobian, hessian)

    def converge(
        self, start: Iterate, sizes: np.ndarray, tolerance: float, iterations: int, deadline: float | None
    ) -> Solution:
        """Iterate until the optimality conditions hold to the tolerance, in the measure that IPOPT uses."""
        count = 0
        try:
            problem = self._problem(start, sizes)
            point, at, penalties = problem.start, problem.first, np.zeros(len(start.row_multipliers))
            while not (converged := _optimality_error(problem, at, point) <= tolerance):
                if count >= iterations or (deadline is not None and time.perf_counter() > deadline):
                    break
                count += 1
                qp = self._prepare(problem, at, point)[0]
                step = self._qp_solver.solve(qp, point)
                # Powell's weights: each exceeds its row's multiplier, and falls only slowly.
                needed = 1.1 * np.abs(step.row_multipliers) + tolerance
                penalties = np.fmax(needed, (penalties + needed) / 2)
                point = self._line_search(problem, at, point, qp, step, penalties)
                at = problem.linearise(point.x)
        except ComputationError as error:
            return Solution(start, np.nan, False, str(error), count)
        spent = "Maximum_Iterations_Exceeded" if count >= iterations else "Maximum_WallTime_Exceeded"
        return Solution(*problem.unscaled(point, at.cost), converged, SUCCESS[0] if converged else spent, count)

    def iterate_once(self, start: Iterate, sizes: np.ndarray) -> Solution:
        """One linearisation and its QP. A step that the nonlinear model does not bear out is shortened, or fails."""
        try:
            problem = self._problem(start, sizes)
            qp, factors = self._prepare(problem, problem.first, problem.start)
            free = self._stages.free
            for _ in range(SHRINKINGS + 1):
                step = self._qp_solver.solve(qp, problem.start)
                point, cost, fault = _checked(problem, qp, factors, step)
                if not fault:
                    return Solution(*problem.unscaled(point, cost), True, ITERATED, 1)
                qp = _within(qp, free, np.abs(step.x[free]).max(initial=0.0) / 3)
        except ComputationError as error:
            fault = str(error)
        return Solution(start, np.nan, False, fault, 1)

    def _problem(self, start: Iterate, sizes: np.ndarray) -> ScaledProblem:
        data = self._nlp.data()
        if data.conflict:
            raise ComputationError(f"{data.conflict} cannot be met")
        return ScaledProblem(self._nlp, data, start, sizes)

    def _prepare(self, problem: ScaledProblem, at: Linearisation, point: Iterate) -> tuple[Qp, StageFactors]:
        qp, factors = problem.quadratic_model(at, point.row_multipliers), StageFactors(self._stages, at.jacobian)
        self._qp_solver.prepare(qp, factors)
        return qp, factors

    def _line_search(
        self, problem: ScaledProblem, at: Linearisation, point: Iterate, qp: Qp, step: Iterate, penalties: np.ndarray
    ) -> Iterate:
        """The next point, at which the merit function, the cost plus the weighted violations, has fallen enough."""
        infeasibility = penalties @ problem.violations(at.rows)
        merit, slope = at.cost + infeasibility, min(at.gradient @ step.x - infeasibility, 0.0)
        rounding = 1e-11 * (1 + abs(at.cost) + penalties.sum() * 1e-3)

        def trial(direction: Iterate, length: float) -> tuple[Iterate | None, np.ndarray]:
            x = np.clip(at.x + length * direction.x, problem.lower, problem.upper)
            cost, rows = problem.values(x)
            if not cost + penalties @ problem.violations(rows) <= merit + ARMIJO * length * slope + rounding:
                return None, rows
            bound_multipliers = (1 - length) * point.bound_multipliers + length * direction.bound_multipliers
            row_multipliers = (1 - length) * point.row_multipliers + length * direction.row_multipliers
            return Iterate(x, bound_multipliers, row_multipliers), rows

        found, rows = trial(step, 1.0)
        if found is None and np.isfinite(rows).all():
            try:
                corrected = self._qp_solver.solve(qp.with_offset(rows - at.rows - at.jacobian @ step.x), point)
                found = trial(corrected, 1.0)[0]
            except ComputationError:
                pass
        length = 1.0
        while found is None:
            if (length := length / 2) < SHORTEST_STEP:
                raise ComputationError("the line search found no better point")
            found = trial(step, length)[0]
        return found


def _optimality_error(problem: ScaledProblem, at: Linearisation, point: Iterate) -> float:
    """The largest residual of the KKT conditions. As in IPOPT, a mean multiplier over 100 scales it down."""
    z, y = point.bound_multipliers, point.row_multipliers
    stationarity = np.abs(at.gradient + at.jacobian.T @ y + z).max(initial=0.0)
    multipliers = np.concatenate([z, y])
    above = np.concatenate([problem.upper - at.x, problem.row_upper - at.rows])
    below = np.concatenate([at.x - problem.lower, at.rows - problem.row_lower])
    room = np.clip(np.where(multipliers > 0, above, below), 0.0, 1.0)
    inequality = np.concatenate([problem.lower < problem.upper, problem.row_lower < problem.row_upper])
    complementarity = np.abs(multipliers * room)[inequality].max(initial=0.0)
    scale = max(np.abs(multipliers).sum() / max(len(multipliers), 1) / 100, 1.0)
    return max(stationarity / scale, complementarity / scale, problem.violations(at.rows).max(initial=0.0))


def _checked(problem: ScaledProblem, qp: Qp, factors: StageFactors, step: Iterate) -> tuple[Iterate, float, str]:
    """The point after a step, its cost, and what is wrong with it, if anything."""
    at = problem.first
    x = np.clip(at.x + step.x, problem.lower, problem.upper)
    cost, rows = problem.values(x)
    change = at.gradient @ step.x + step.x @ qp.curvature(step.x) / 2
    error = cost + step.row_multipliers @ (rows - at.rows - at.jacobian @ step.x) - (at.cost + change)
    correction = factors.step(problem.row_lower - rows)
    x = np.clip(x + correction, problem.lower, problem.upper)
    cost, rows = problem.values(x)
    v = problem.violations(rows)
    point = replace(step, x=x)
    if not v.max(initial=0.0) <= FEASIBLE:
        return point, cost, "one iteration leaves the plan infeasible"
    if not error <= abs(change) / 2 + MODEL_ERROR * (1 + abs(cost)):
        return point, cost, "the cost does not follow its quadratic model"
    return point, cost, ""


def _within(qp: Qp, variables: np.ndarray, radius: float) -> Qp:
    """The QP with a trust region on some variables."""
    lower, upper = qp.lower.copy(), qp.upper.copy()
    lower[variables], upper[variables] = np.fmax(lower[variables], -radius), np.fmin(upper[variables], radius)
    return replace(qp, lower=lower, upper=upper)
