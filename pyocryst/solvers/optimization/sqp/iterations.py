"""Sequential quadratic programming (SQP) to convergence.

The line search and its second-order correction are those of Nocedal and Wright, Numerical Optimization, chapter 18.
"""

import time
from contextlib import suppress

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import OUT_OF_ITERATIONS, OUT_OF_TIME, SUCCESS, Iterate, Solution
from pyocryst.solvers.optimization.sqp.quadratic_model import Linearisation, Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.subproblems import Subproblems

ARMIJO = 1e-4
"""The share of the predicted decrease that a step must achieve: the customary value."""
SHORTEST_STEP = 1e-4
"""The share of the QP's step below which the line search gives up."""


class Sqp:
    """Solves the NLP of some `subproblems`."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems

    def converge(
        self, start: Iterate, sizes: np.ndarray, tolerance: float, iterations: int, deadline: float | None
    ) -> Solution:
        """Iterate until the optimality conditions hold to the tolerance, in the measure that IPOPT uses."""
        count = 0
        try:
            problem = self._subproblems.problem(start, sizes)
            point, at, penalties = problem.start, problem.first, np.zeros(len(start.row_multipliers))
            while not (converged := _optimality_error(problem, at, point) <= tolerance):
                if count >= iterations or (deadline is not None and time.perf_counter() > deadline):
                    break
                count += 1
                qp = self._subproblems.prepare(problem, at, point)
                step = self._subproblems.solver.solve(qp, point)
                # Powell's weights: each exceeds its row's multiplier, and falls only slowly.
                needed = 1.1 * np.abs(step.row_multipliers) + tolerance
                penalties = np.fmax(needed, (penalties + needed) / 2)
                point = self._line_search(problem, at, point, qp, step, penalties)
                at = problem.linearise(point.x)
        except ComputationError as error:
            return Solution(start, np.nan, False, str(error), count)
        spent = OUT_OF_ITERATIONS if count >= iterations else OUT_OF_TIME
        return Solution(*problem.unscaled(point, at.cost), converged, SUCCESS[0] if converged else spent, count)

    def _line_search(
        self, problem: ScaledProblem, at: Linearisation, point: Iterate, qp: Qp, step: Iterate, penalties: np.ndarray
    ) -> Iterate:
        """The next point, at which the merit function, the cost plus the weighted violations, has fallen enough."""
        infeasibility = penalties @ problem.violations(at.rows)
        merit, slope = at.cost + infeasibility, min(at.gradient @ step.x - infeasibility, 0.0)
        # Near the optimum, a good step changes the merit by less than its rounding error.
        rounding = 1e-11 * (1 + abs(at.cost) + penalties.sum() * 1e-3)

        def trial(direction: Iterate, length: float) -> tuple[Iterate | None, np.ndarray]:
            x = problem.clipped(at.x + length * direction.x)
            cost, rows = problem.values(x)
            if not cost + penalties @ problem.violations(rows) <= merit + ARMIJO * length * slope + rounding:
                return None, rows
            bound_multipliers = (1 - length) * point.bound_multipliers + length * direction.bound_multipliers
            row_multipliers = (1 - length) * point.row_multipliers + length * direction.row_multipliers
            return Iterate(x, bound_multipliers, row_multipliers), rows

        found, rows = trial(step, 1.0)
        if found is None and np.isfinite(rows).all():
            with suppress(ComputationError):  # the second-order correction
                linearisation_error = rows - at.rows - at.jacobian @ step.x
                corrected = self._subproblems.solver.solve(qp.with_offset(linearisation_error), point)
                found = trial(corrected, 1.0)[0]
        length = 1.0
        while found is None:
            if (length := length / 2) < SHORTEST_STEP:
                raise ComputationError("the line search found no better point")
            found = trial(step, length)[0]
        return found


def _optimality_error(problem: ScaledProblem, at: Linearisation, point: Iterate) -> float:
    """The largest residual of the KKT conditions. As in IPOPT, a mean multiplier over 100 scales it down."""
    z, y = point.bound_multipliers, point.row_multipliers
    stationarity = np.abs(at.gradient + y @ at.jacobian + z).max(initial=0.0)
    multipliers = np.concatenate([z, y])
    above = np.concatenate([problem.upper - at.x, problem.row_upper - at.rows])
    below = np.concatenate([at.x - problem.lower, at.rows - problem.row_lower])
    distance = np.clip(np.where(multipliers > 0, above, below), 0.0, 1.0)
    inequality = np.concatenate([problem.lower < problem.upper, problem.row_lower < problem.row_upper])
    complementarity = np.abs(multipliers * distance)[inequality].max(initial=0.0)
    scale = max(np.abs(multipliers).sum() / max(len(multipliers), 1) / 100, 1.0)
    return max(stationarity / scale, complementarity / scale, problem.violations(at.rows).max(initial=0.0))
