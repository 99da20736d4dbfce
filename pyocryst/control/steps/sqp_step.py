"""A control step by SQP or by a real-time iteration, with IPOPT for the steps that these cannot solve."""

import time
from dataclasses import replace

import numpy as np

from pyocryst.control.settings import RTI
from pyocryst.control.steps.ipopt_step import IpoptStep
from pyocryst.control.steps.step_solver import Budget
from pyocryst.solvers.calls import interruptible
from pyocryst.solvers.optimization.nlp import OUT_OF_TIME, Iterate, Nlp, Solution
from pyocryst.solvers.optimization.sqp.iterations import Sqp
from pyocryst.solvers.optimization.sqp.real_time import RealTimeIteration
from pyocryst.solvers.optimization.sqp.subproblems import Subproblems
from pyocryst.solvers.symbolic.snapshot import Snapshot

MAX_ITERATIONS = 50
"""Of SQP. Where it converges at all, it seldom needs half as many, and IPOPT is then the better use of the time."""


class SqpStep(IpoptStep):
    """A real-time iteration needs an earlier solution to improve on, so its cold starts are solved to convergence."""

    def compile(self, snapshot: Snapshot | None = None) -> Nlp:
        nlp = super().compile(snapshot)
        subproblems = Subproblems(nlp, np.array([self._sample(variable) for variable in nlp.variables], dtype=int))
        self._sqp, self._real_time = Sqp(subproblems), RealTimeIteration(subproblems)
        return nlp

    def solve(self, start: Iterate, sizes: np.ndarray, warm: bool, budget: Budget) -> Solution:
        with interruptible(), np.errstate(all="ignore"):
            attempt = self._attempt(start, sizes, warm, budget)
        if attempt.ok or attempt.status == OUT_OF_TIME:
            return attempt
        solution = super().solve(start, sizes, warm, budget)
        return replace(solution, iterations=attempt.iterations + solution.iterations, handed_over=attempt.status)

    def _attempt(self, start: Iterate, sizes: np.ndarray, warm: bool, budget: Budget) -> Solution:
        options = self._options(warm, budget)
        iterations = min(int(options["max_iter"]), MAX_ITERATIONS)
        in_time = budget.deadline is None or time.perf_counter() < budget.deadline
        if warm and self._settings.solver == RTI and iterations > 0 and in_time:
            return self._real_time.iterate(start, sizes)
        return self._sqp.converge(start, sizes, float(options["tol"]), iterations, budget.deadline)
