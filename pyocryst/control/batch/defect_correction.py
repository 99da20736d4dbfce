"""Makes collocation exact where later feedback may not make up for its error.

That is over a batch's last samples. With a hard final limit it is also earlier, whenever the plant would pass any hard
limit under the plan. A plan often ends at full effort, so the final limit is out of reach once such an error shows.

The plan is simulated by the integrator, and what that trajectory leaves over in each collocation equation is added to
the equation as a constant. The NLP then reproduces the simulation for this plan, and nearly so for the next solve's.
This is defect correction (Stetter 1978), repeated until the defects stop changing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Param, value

from pyocryst.control.batch.final import TOLERANCE
from pyocryst.control.horizon import Horizon
from pyocryst.solvers.symbolic.present_values import evaluate

LAST_SAMPLES = 3
"""So many samples before the end are always corrected. It is a choice: each costs a simulation and a solve or two."""
_SETTLED = 1e-5
"""A change of a defect, as a share of its state, that is not worth a solve: ten times the integrator's tolerance."""
_MOST_ROUNDS = 12
"""In one step. It only bounds the work: the rounds converge linearly, and the faster the finer the collocation."""
_SLOW_CONVERGENCE = 0.75
"""A round that leaves more than this share of the last change is taken to overshoot, as rounds do in turn on a very
coarse scheme. Later changes are then applied by half."""


class DefectCorrection:
    """`rows` are the horizon's collocation equations, indexed as the `state` that each is about."""

    def __init__(self, horizon: Horizon, rows: Sequence[Any]) -> None:
        self._horizon, self._model = horizon, horizon.model
        self._hard = [name for name, limit in horizon.goal.final.limits.items() if limit.penalty is None]
        samples = horizon.settings.horizon if self._hard else LAST_SAMPLES
        by_sample: list[list[Any]] = [[] for _ in range(horizon.settings.horizon)]
        for row in rows:
            by_sample[horizon.sample_of[row.index()[1]]].append(row)
        self._rows = rows = [row for sample in by_sample[:samples] for row in sample]
        self._rows_per_sample, model = len(by_sample[0]), horizon.model
        self._residuals = [row.expr.args[1] - row.expr.args[0] for row in rows]
        model.defect = Param(range(len(rows)), initialize=0.0, mutable=True)
        for row, defect in zip(rows, model.defect.values(), strict=True):
            row.set_value(row.expr.args[0] + defect == row.expr.args[1])
        self._defects, self._samples_left = np.zeros(len(rows)), 0
        self.begin_step(0)

    def begin_step(self, samples_left: int) -> None:
        """Defects move on with the samples that they belong to. A new batch starts without any."""
        if samples_left != self._samples_left and self._defects.any():
            passed = self._samples_left - samples_left
            kept = self._defects[passed * self._rows_per_sample :] if passed > 0 else np.zeros(0)
            self._store(np.pad(kept, (0, len(self._rows) - len(kept))))
        self._samples_left, self._rounds = samples_left, 0
        self._relaxation, self._last_change = 1.0, np.inf

    def update(self, plan: np.ndarray) -> bool:
        """Returns whether the plan needs another solve."""
        is_early = self._horizon.lengths.count > LAST_SAMPLES
        if self._rounds == _MOST_ROUNDS or (is_early and not self._hard):
            return False
        self._horizon.start_from(plan)
        if is_early and not self._passes_a_hard_limit():
            return False
        changes = np.array(list(map(value, self._residuals))) - self._defects
        largest = np.max(np.abs(changes) / self._state_sizes(), initial=0.0)
        if not largest > _SETTLED:
            return False
        if largest > _SLOW_CONVERGENCE * self._last_change:
            self._relaxation /= 2
        self._rounds, self._last_change = self._rounds + 1, largest
        self._store(self._defects + self._relaxation * changes)
        return True

    def _passes_a_hard_limit(self) -> bool:
        """Of the goal, at the model's present values. A soft limit's row includes its excess, and so holds."""
        m = self._model
        excesses = [m.final_excess[name].value for name in self._hard]
        excesses += evaluate(row.body for row in m.limit.values() if row.has_ub())
        return any(excess > TOLERANCE for excess in excesses)

    def _state_sizes(self) -> np.ndarray:
        """For each row, the largest magnitude of its state."""
        state = self._model.state
        sizes: dict[str, float] = {}
        for name, t in (row.index() for row in self._rows):
            sizes[name] = max(sizes.get(name, abs(state[name, 0].value)), abs(state[name, t].value))
        return np.array([sizes[row.index()[0]] or 1.0 for row in self._rows])

    def _store(self, defects: np.ndarray) -> None:
        self._defects = defects
        self._model.defect.store_values(dict(enumerate(defects.tolist())))
