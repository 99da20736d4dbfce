"""The real-time iteration (Diehl, Bock and Schlöder, 2005): one linearisation and one QP at each sample.

Its step meets only the linearised rows. So the step is corrected until it meets the nonlinear ones too, with new values
of the rows and the same matrices. These are the feasibility iterations of Bock, Diehl, Kostina and Schlöder (2007).
"""

from dataclasses import replace

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate, Solution
from pyocryst.solvers.optimization.sqp.quadratic_model import Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.subproblems import Subproblems

ITERATED = "Real_Time_Iteration"
"""The status of a real-time iteration that has passed its checks."""
SOFT, HARD = 1e-6, 1e-7
"""How far a plan may leave a row, as a share of its largest term. A soft limit gets IPOPT's tolerance."""
CORRECTIONS, SLOWEST = 30, 0.9
"""The most corrections of a step, and the share of the equations' residual that one of them may leave."""
RESOLVES = 6
"""How many of the corrections may solve the QP again, which takes about six times as long as the others."""
MODEL_ERROR = 0.01
"""By what share of 1 + |cost| the cost may exceed the quadratic model's, beyond half of the predicted change."""
SHRINKINGS, SHRINKAGE = 3, 3
"""A step that fails is tried again so many times, each time so much shorter."""


class RealTimeIteration:
    """Improves the solution of the last sample. A plan that it reports as good meets every row of the NLP."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems
        stages, jacobian = subproblems.stages, subproblems.patterns.jacobian
        self._tolerances = np.full(jacobian.shape[0], HARD)
        self._tolerances[jacobian[:, stages.linear].indices] = SOFT

    def iterate(self, start: Iterate, sizes: np.ndarray) -> Solution:
        """A step that the nonlinear model does not bear out is shortened, or fails."""
        subproblems, free = self._subproblems, self._subproblems.stages.free
        try:
            problem = subproblems.problem(start, sizes)
            qp, step = subproblems.prepare(problem, problem.first, problem.start), problem.start
            for _ in range(SHRINKINGS + 1):
                step = subproblems.solve(qp, step)
                predicted = qp.cost(step.x)
                if (found := self._feasible(problem, qp, step)) is None:
                    fault = "one iteration leaves the plan infeasible"
                elif not _follows_the_model(problem.first.cost, predicted, cost=found[1]):
                    fault = "the cost does not follow its quadratic model"
                else:
                    return Solution(*problem.unscaled(*found), True, ITERATED, 1)
                qp = qp.within(free, np.abs(step.x[free]).max(initial=0.0) / SHRINKAGE)
        except ComputationError as error:
            fault = str(error)
        return Solution(start, np.nan, False, fault, 1)

    def _feasible(self, problem: ScaledProblem, qp: Qp, step: Iterate) -> tuple[Iterate, float] | None:
        """The point near the step's end that meets every row, and its cost.

        The equations alone are corrected by one sweep through the stages. A broken limit needs other inputs, and
        therefore the QP.
        """
        subproblems, at, stages = self._subproblems, problem.first, self._subproblems.stages
        x, resolves, before = problem.clipped(at.x + step.x), 0, np.inf
        for _ in range(CORRECTIONS):
            cost, rows = problem.values(x)
            violations = problem.violations(rows) / self._tolerances
            if not np.isfinite(violations).all():
                return None
            of_equations, of_limits = (violations[of].max(initial=0.0) for of in (stages.equations, stages.other_rows))
            if max(of_equations, of_limits) <= 1:
                return replace(step, x=x), cost
            if max(of_limits / 10, 1) < of_equations < SLOWEST * before:
                x, before = problem.clipped(x + subproblems.factors.step(problem.row_lower - rows)), of_equations
                continue
            if (resolves := resolves + 1) > RESOLVES:
                return None
            try:
                step = subproblems.solve(qp.with_offset(rows - at.rows - at.jacobian @ (x - at.x)), step)
            except ComputationError:
                return None
            x, before = problem.clipped(at.x + step.x), np.inf
        return None


def _follows_the_model(before: float, predicted_change: float, cost: float) -> bool:
    return cost - before - predicted_change <= abs(predicted_change) / 2 + MODEL_ERROR * (1 + abs(cost))
