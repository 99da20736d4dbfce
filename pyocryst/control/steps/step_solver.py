"""The one interface through which a control step reaches its solver."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import Settings
from pyocryst.control.tree import Tree
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Solution
from pyocryst.solvers.symbolic.snapshot import Snapshot


@dataclass(frozen=True)
class Budget:
    """What a solve may spend.

    Attributes:
        iterations: The most iterations, which does not depend on the machine's load. None leaves it to the solver.
            A limit in the user's `solver_options` goes first, and an external solver knows only that one.
        deadline: The `time.perf_counter()` after which no further iteration begins.
    """

    iterations: int | None = None
    deadline: float | None = None

    def seconds_left(self) -> float | None:
        """Until the deadline, if there is one. Always positive, since solvers refuse a limit of zero."""
        return None if self.deadline is None else max(self.deadline - time.perf_counter(), 1e-6)


class StepSolver(ABC):
    """Solves a horizon's NLP from a starting point. Call `compile` first, and again whenever the model changes."""

    nlp: Nlp

    def __init__(self, horizon: Horizon | Tree, settings: Settings) -> None:
        self._horizon, self._settings = horizon, settings

    @abstractmethod
    def compile(self, snapshot: Snapshot | None = None) -> Nlp:
        """Set and return `nlp`, the horizon's model in this solver's form. A snapshot that is current saves time."""

    @abstractmethod
    def solve(self, start: Iterate, sizes: np.ndarray, warm: bool, budget: Budget) -> Solution:
        """Solve for the model's present data. A failure raises nothing: the solution says so.

        `sizes` are the variables' magnitudes, for scaling. A `warm` start is an earlier solution with its
        multipliers. A warm solve can take as little as a millisecond, so whatever else the caller does at every step
        sets the controller's speed.
        """
