"""A control step by any other Pyomo solver, which gets a scaled copy of the horizon's model."""

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import Settings
from pyocryst.control.steps.step_solver import Budget, StepSolver
from pyocryst.control.tree import Tree
from pyocryst.solvers.optimization.external_solver import find_solver, solve_with
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Solution
from pyocryst.solvers.symbolic.snapshot import Snapshot


class ExternalStep(StepSolver):
    """It sees every variable and row of the model: nothing is substituted out or evaluated as a matrix."""

    def __init__(self, horizon: Horizon | Tree, settings: Settings) -> None:
        super().__init__(horizon, settings)
        self._solver = find_solver(settings.solver)

    def compile(self, snapshot: Snapshot | None = None) -> Nlp:
        self.nlp = Nlp(snapshot or Snapshot(self._horizon.model))
        return self.nlp

    def solve(self, start: Iterate, sizes: np.ndarray, warm: bool, budget: Budget) -> Solution:
        scales, options = self.nlp.equilibrate(start.x, sizes), self._settings.solver_options
        return solve_with(self._solver, self.nlp, start, scales, options, budget.seconds_left())
