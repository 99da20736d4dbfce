"""The real-time iteration (Diehl, Bock and Schlöder, 2005): one linearisation and one QP at each sample.

Its step meets only the linearised rows. So the step is corrected until it meets the nonlinear ones too, with new values
of the rows and mostly the same matrices, as in feasible SQP (Tenny, Wright and Rawlings, 2004).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate, Solution
from pyocryst.solvers.optimization.sqp.quadratic_model import Linearisation, Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.stages import StageFactors
from pyocryst.solvers.optimization.sqp.subproblems import Subproblems

ITERATED = "Real_Time_Iteration"
"""The status of a real-time iteration that has passed its checks."""
SOFT_TOLERANCE, HARD_TOLERANCE = 1e-6, 1e-7
"""How far a plan may leave a row, as a share of its largest term. A soft limit gets IPOPT's tolerance."""
FAR_FROM_REST = 1e-3
"""A residual whose square, the error of a linearisation, is IPOPT's tolerance."""
CORRECTIONS = 25
"""The most for one step."""
PROJECTIONS = 6
"""How many of them may solve a QP, which takes about five times as long as the others."""
CONTRACTION, JACOBIANS = 0.5, 3
"""If a correction leaves more than this share of the equations' residual, they get a new Jacobian, at most so often."""
MODEL_ERROR = 0.01
"""By what share of 1 + |cost| the cost may exceed the quadratic model's, beyond half of the predicted change."""
SHRINKINGS, SHRINKAGE = 3, 3
"""A step that fails is tried again so many times, each time so much shorter."""


class RealTimeIteration:
    """Improves the solution of the last sample. A plan that it reports as good meets every row of the NLP."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems
        stages, jacobian = subproblems.stages, subproblems.patterns.jacobian
        self._tolerances = np.full(jacobian.shape[0], HARD_TOLERANCE)
        self._tolerances[jacobian[:, stages.linear].indices] = SOFT_TOLERANCE

    def iterate(self, start: Iterate, sizes: np.ndarray) -> Solution:
        """A step that the nonlinear model does not bear out is shortened, or fails."""
        subproblems, free = self._subproblems, self._subproblems.stages.free
        try:
            problem = subproblems.problem(start, sizes)
            at = self._with_simulated_end(problem)
            qp, step = subproblems.prepare(problem, at, problem.start), problem.start
            for _ in range(SHRINKINGS + 1):
                step = subproblems.solver.solve(qp, step)
                if (found := self._feasible(problem, at.x, qp, step)) is None:
                    fault = "one iteration leaves the plan infeasible"
                elif not _follows_the_model(at.cost, qp.cost(step.x), cost=found[1]):
                    fault = "the cost does not follow its quadratic model"
                else:
                    return Solution(*problem.unscaled(*found), True, ITERATED, 1)
                qp = qp.within(free, np.abs(step.x[free]).max(initial=0.0) / SHRINKAGE)
        except ComputationError as error:
            fault = str(error)
        return Solution(start, np.nan, False, fault, 1)

    def _with_simulated_end(self, problem: ScaledProblem) -> Linearisation:
        """The point at which to linearise.

        A shifted plan repeats its last sample. Where the process is far from rest, as in a batch, that sample's states
        are then too far off for one QP to make up. So they first get a step of Newton's method.
        """
        at, rows = problem.first, self._subproblems.last_equations
        residuals = np.zeros(len(at.rows))
        residuals[rows] = problem.row_lower[rows] - at.rows[rows]
        if np.abs(residuals).max(initial=0.0) <= FAR_FROM_REST:
            return at
        with suppress(ComputationError):
            correction = StageFactors(self._subproblems.stages, at.jacobian).step(residuals)
            return problem.linearise(problem.clipped(at.x + correction))
        return at

    def _feasible(
        self, problem: ScaledProblem, start: np.ndarray, qp: Qp, step: Iterate
    ) -> tuple[Iterate, float] | None:
        """The point near the step's end that meets every row, and its cost.

        The equations alone are corrected by a sweep through the stages, which is a step of Newton's method. A broken
        limit needs other inputs, and therefore a QP.
        """
        stages, factors, solver = self._subproblems.stages, self._subproblems.factors, self._subproblems.solver
        wanted, projections, jacobians = start + step.x, 0, 0
        last_miss = np.inf  # of the equations, before the last sweep
        with suppress(ComputationError):
            for _ in range(CORRECTIONS):
                x = problem.clipped(wanted)
                cost, rows = problem.values(x)
                misses = problem.violations(rows) / self._tolerances
                if not (np.isfinite(cost) and np.isfinite(misses).all()):
                    break
                if misses.max(initial=0.0) <= 1:
                    return replace(step, x=x), cost
                of_equations = misses[stages.equations].max(initial=0.0)
                of_bounds = np.abs(x - wanted).max() / HARD_TOLERANCE
                of_limits = max(misses[stages.other_rows].max(initial=0.0), of_bounds)
                if of_limits > max(of_equations / 2, 1):
                    if (projections := projections + 1) > PROJECTIONS:
                        break
                    wanted = x + solver.shortest_step(replace(qp, **problem.step_bounds(x, rows)))
                    last_miss = np.inf
                    continue
                if of_equations > CONTRACTION * last_miss:
                    if (jacobians := jacobians + 1) > JACOBIANS:
                        break
                    factors = StageFactors(stages, problem.linearise(x).jacobian)
                wanted = x + factors.step(problem.row_lower - rows)
                last_miss = of_equations
        return None


def _follows_the_model(before: float, predicted_change: float, cost: float) -> bool:
    return cost - before - predicted_change <= abs(predicted_change) / 2 + MODEL_ERROR * (1 + abs(cost))
