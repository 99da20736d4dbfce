"""Brings a tiny or a huge cost to a size that suits the solvers, whose tolerances are partly absolute.

A reward at its default scale is as large as its signal in SI: 1e-10 for a fifth moment, and 1e10 for a number of
crystals. A factor on the whole cost leaves the optimum where it is. On scaling an objective, see Gill, Murray and
Wright (1981), Practical Optimization.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from statistics import median_low

import numpy as np

from pyocryst.control.goal_rows import CostSize
from pyocryst.control.horizon import Horizon
from pyocryst.control.tree import Tree
from pyocryst.errors import ComputationError
from pyocryst.solvers.symbolic.present_values import evaluate

SMALLEST, LARGEST = 0.1, 1e6
"""A cost between these is left as it is. IPOPT's tolerance of 1e-6 is then at most 1e-5 of it, and at least 1e-12. Its
barrier leaves about that much for each bound that holds, and a horizon may have a hundred."""
SCALED = 10.0
"""The size that any other is brought to. It leaves room for an optimum that costs far less than a guess."""


class CostScaling:
    """Chooses the horizons' `cost_factor`. `load` writes the last good solution into their models.

    The size of the cost is measured once, on the plans of a multistart. Those are guesses, under which an unstable
    plant runs away or a batch never nucleates. So a solution may take the factor back towards 1, but never further from
    it: a cost that is near zero at its optimum says nothing about its size.
    """

    def __init__(self, problem: Horizon | Tree, horizons: Sequence[Horizon], load: Callable[[], None]) -> None:
        self._problem, self._horizons, self._load = problem, horizons, load
        self._nominal = horizons[0]
        self._built = [(one.model.cost, one.model.cost.expr) for one in (problem, *horizons)]
        self._is_due = self._nominal.goal_rows.has_cost

    @property
    def factor(self) -> float:
        """By which the solvers' cost exceeds the goal's."""
        return self._nominal.goal_rows.cost_factor

    def prepare(self, start_plans: Callable[[], list[np.ndarray]]) -> bool:
        """Call this before a step's solves. Returns whether the factor has changed."""
        if self.factor == 1 and not self._is_due:
            return False
        if self._is_edited():  # the user's own terms are weighed against the goal's cost as it is defined
            return self._set(1.0)
        return self._is_due and self._set(self._measured_factor(start_plans()))

    def review(self, objective: float) -> bool:
        """Call this with a good solution's objective. Returns whether the factor has changed, so that it is void."""
        factor = self.factor
        if factor > 1 and abs(objective) > LARGEST:
            size = self._size_of_solution().actual
            return size * factor > LARGEST and self._set(max(SCALED / size, 1.0))
        if factor < 1 and abs(objective) < SMALLEST:
            size = self._size_of_solution().nominal
            return size * factor < SMALLEST and self._set(SCALED / max(size, SCALED))
        return False

    def unscaled(self, objective: float) -> float:
        """The last good solution's objective in the goal's own terms."""
        if self.factor == 1:
            return objective
        self._load()
        return float(np.mean(evaluate(horizon.goal_rows.cost for horizon in self._horizons)))

    def _is_edited(self) -> bool:
        return not self._problem.model.cost.active or any(cost.expr is not body for cost, body in self._built)

    def _size_of_solution(self) -> CostSize:
        self._load()
        return self._nominal.goal_rows.cost_size()

    def _measured_factor(self, plans: list[np.ndarray]) -> float:
        """From the median size under the plans. If one has an ordinary size, the others need not be simulated."""
        sizes = []
        for plan in reversed(plans):  # the first one holds the inputs, which is the least telling
            with suppress(ComputationError):
                self._nominal.start_from(plan)
                size = min(self._nominal.goal_rows.cost_size())
                if 0 < size < inf:
                    sizes.append(size)
                    self._is_due = False
                if len(sizes) == 1 and SMALLEST <= size <= LARGEST:
                    break
        typical = median_low(sizes) if sizes else SCALED
        return 1.0 if SMALLEST <= typical <= LARGEST else SCALED / typical

    def _set(self, factor: float) -> bool:
        has_changed = factor != self.factor
        for horizon in self._horizons:
            horizon.goal_rows.scale_cost(factor)
        return has_changed
