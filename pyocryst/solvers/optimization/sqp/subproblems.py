"""The QPs of one NLP: what SQP and the real-time iteration share."""

import numpy as np

from pyocryst.solvers.optimization.nlp import Iterate, Nlp
from pyocryst.solvers.optimization.sqp.condensing import Condensing
from pyocryst.solvers.optimization.sqp.quadratic_model import Linearisation, Patterns, Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.stages import StageFactors, Stages


class Subproblems:
    """`samples` has each variable's sample, or −1 for an input or one that has none.

    Attributes:
        factors: Of the equations at the point of the last `prepare`.
    """

    factors: StageFactors

    def __init__(self, nlp: Nlp, samples: np.ndarray) -> None:
        self._nlp = nlp
        self.patterns = patterns = Patterns(nlp)
        equations = np.flatnonzero([row.equality for row in nlp.constraints])
        self.stages = Stages(patterns.jacobian, equations, samples, curved=np.diff(patterns.hessian.indptr) > 0)
        self._solver = Condensing(self.stages, patterns)

    def problem(self, start: Iterate, sizes: np.ndarray) -> ScaledProblem:
        """The NLP with the model's present data."""
        return ScaledProblem(self._nlp, self.patterns, start, sizes)

    def prepare(self, problem: ScaledProblem, at: Linearisation, point: Iterate) -> Qp:
        """The QP at a point. Its matrices serve every `solve` until the next call."""
        qp = problem.quadratic_model(at, point.row_multipliers)
        self.factors = StageFactors(self.stages, at.jacobian)
        self._solver.prepare(qp, self.factors)
        return qp

    def solve(self, qp: Qp, last: Iterate) -> Iterate:
        """The step and the new multipliers. Those of the `last` point hint at the active constraints."""
        return self._solver.solve(qp, last)
