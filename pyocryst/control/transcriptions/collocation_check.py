"""When to check that collocation is fine enough for a plan to be what the plant will do."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.transcriptions.collocation import Collocation
from pyocryst.control.transcriptions.plan_accuracy import PlanAccuracy

SHARE_OF_RANGE, SHARE_OF_SIZE = 0.25, 0.01
"""A check costs about as much as a real-time iteration. So the next is due once a move, a disturbance or a state has
changed by more than both these shares, of its range so far and of its size."""


class CollocationCheck:
    """Warns once of a plan that the plant would not follow. `load` writes the last solution into the horizons.

    The first plan is checked whole. Of later ones only the sample that is applied, and not near a steady state.
    """

    def __init__(self, horizons: Sequence[Horizon], load: Callable[[], None]) -> None:
        self._accuracies = [PlanAccuracy(horizon) for horizon in horizons if isinstance(horizon, Collocation)]
        self._load = load
        self.warning = ""
        """The one that was given, if any."""
        self._checked: np.ndarray | None = None
        """The operating point at the last check."""
        self._least = self._greatest = self._allowed = np.zeros(0)

    def review(self, plan: np.ndarray) -> None:
        """Call this after each good solve."""
        if not self._accuracies:
            return
        nominal = self._accuracies[0].horizon
        samples = nominal.lengths.count if self._checked is None else 1
        present = _operating_point(nominal, plan[0])
        if self._checked is not None and (np.abs(present - self._checked) <= self._allowed).all():
            return
        self._note_check(nominal, present)
        self._load()
        for accuracy in self._accuracies:
            if miss := accuracy.describe(samples):
                self._accuracies, settings = [], nominal.settings
                self.warning = (
                    f"the collocation is too coarse for the plant to follow the plan: {miss}; raise elements "
                    f"({settings.elements}) or degree ({settings.degree}), or use the transcription "
                    '"single-shooting"'
                )
                warnings.warn(self.warning, stacklevel=4)
                return

    def _note_check(self, nominal: Collocation, present: np.ndarray) -> None:
        """Decide how far the operating point may move from here before the next check."""
        if self._checked is None:
            self._least = self._greatest = present
        self._least, self._greatest = np.fmin(self._least, present), np.fmax(self._greatest, present)
        ranges, sizes = self._greatest - self._least, np.abs(present)
        sizes[: len(nominal.goal.inputs)] = [term.size for term in nominal.goal.inputs.values()]
        self._checked, self._allowed = present, np.fmax(SHARE_OF_RANGE * ranges, SHARE_OF_SIZE * sizes)


def _operating_point(horizon: Collocation, move: np.ndarray) -> np.ndarray:
    """The move, the disturbances and the states."""
    disturbances = [horizon.held(name, 0).value for name in horizon.system.inputs if name not in horizon.goal.inputs]
    return np.concatenate([move, disturbances, horizon.states])
