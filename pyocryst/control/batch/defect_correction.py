"""Makes collocation exact over a batch's last samples, where no later feedback can make up for its error.

The plan is simulated by the integrator, and what that trajectory leaves over in each collocation equation is added to
the equation as a constant. The NLP then reproduces the simulation for this plan, and nearly so for the next solve's.
This is defect correction (Stetter 1978), repeated until the defects stop changing.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Param, value

LAST_SAMPLES = 3
"""So many samples before the end are corrected. It is a choice: each costs a simulation and a solve or two."""
_SETTLED = 1e-5
"""A change of a defect, as a share of its state, that is not worth a solve: ten times the integrator's tolerance."""
_MOST_ROUNDS = 12
"""In one step. It only bounds the work: the rounds converge linearly, and the faster the finer the collocation."""
_SLOW_CONVERGENCE = 0.75
"""A round that leaves more than this share of the last change is taken to overshoot, as rounds do in turn on a very
coarse scheme. Later changes are then applied by half."""


class DefectCorrection:
    """`rows` are the equalities of the horizon's first `LAST_SAMPLES`, indexed as the `state` that each is about."""

    def __init__(self, model: Block, rows: Sequence[Any]) -> None:
        self._model, self._rows = model, rows
        self._residuals = [row.expr.args[1] - row.expr.args[0] for row in rows]
        model.defect = Param(range(len(rows)), initialize=0.0, mutable=True)
        for row, defect in zip(rows, model.defect.values(), strict=True):
            row.set_value(row.expr.args[0] + defect == row.expr.args[1])
        self._defects, self._samples_left = np.zeros(len(rows)), 0
        self.begin_step(0)

    def begin_step(self, samples_left: int) -> None:
        """Defects are kept only while the horizon stays where it is, as it does after an advanced step."""
        if samples_left != self._samples_left and self._defects.any():
            self._store(np.zeros(len(self._rows)))
        self._samples_left, self._rounds = samples_left, 0
        self._relaxation, self._last_change = 1.0, np.inf

    def update(self, simulate: Callable[[], None]) -> bool:
        """`simulate` gives the model the integrator's trajectory. Returns whether the plan needs another solve."""
        if self._rounds == _MOST_ROUNDS:
            return False
        simulate()
        changes = np.array(list(map(value, self._residuals))) - self._defects
        largest = np.max(np.abs(changes) / self._state_sizes(), initial=0.0)
        if not largest > _SETTLED:
            return False
        if largest > _SLOW_CONVERGENCE * self._last_change:
            self._relaxation /= 2
        self._rounds, self._last_change = self._rounds + 1, largest
        self._store(self._defects + self._relaxation * changes)
        return True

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
