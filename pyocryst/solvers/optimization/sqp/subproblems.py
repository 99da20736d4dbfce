"""The QPs of one NLP: what SQP and the real-time iteration share."""

from functools import cached_property

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate, Nlp
from pyocryst.solvers.optimization.sqp.condensing import Condensing
from pyocryst.solvers.optimization.sqp.quadratic_model import Linearisation, Patterns, Qp, ScaledProblem
from pyocryst.solvers.optimization.sqp.stages import StageFactors, Stages

MOST_FREE, MOST_ENTRIES = 400, 20_000_000
"""Condensing takes time with the cube of the free variables, and above so many IPOPT's sparse algebra is quicker.

Its dense matrices may have so many entries, which are 160 MB.
"""


class Subproblems:
    """`samples` has each variable's sample, or −1 for an input or one that has none.

    Attributes:
        factors: Of the equations at the point of the last `prepare`.
        last_equations: Those that determine the last sample's variables.
    """

    factors: StageFactors

    def __init__(self, nlp: Nlp, samples: np.ndarray) -> None:
        self._nlp = nlp
        self.patterns = patterns = Patterns(nlp)
        equations = np.flatnonzero([row.equality for row in nlp.constraints])
        self.stages = Stages(patterns.jacobian, equations, samples, curved=np.diff(patterns.hessian.indptr) > 0)
        self.last_equations = self.stages.equations[samples[self.stages.dependent] == samples.max(initial=0)]

    @cached_property
    def solver(self) -> Condensing:
        """Of the QP of the last `prepare`."""
        return Condensing(self.stages, self.patterns)

    def problem(self, start: Iterate, sizes: np.ndarray) -> ScaledProblem:
        """The NLP with the model's present data. Raises a ComputationError if it is too large for a dense QP."""
        stages, free = self.stages, len(self.stages.free)
        if free > MOST_FREE:
            raise ComputationError(f"{free} free moves are too many to condense; block them to {MOST_FREE} or fewer")
        of_stages = stages.spare * (free + stages.size + stages.width)
        if max(of_stages, len(stages.other_rows) * (free + len(stages.linear))) > MOST_ENTRIES:
            raise ComputationError("the model is too large to condense; use single shooting, or a shorter horizon")
        return ScaledProblem(self._nlp, self.patterns, start, sizes)

    def prepare(self, problem: ScaledProblem, at: Linearisation, point: Iterate) -> Qp:
        """The QP at a point."""
        qp = problem.quadratic_model(at, point.row_multipliers)
        self.factors = StageFactors(self.stages, at.jacobian)
        self.solver.prepare(qp, self.factors)
        return qp
