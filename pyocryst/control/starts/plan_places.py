"""Where a horizon's inputs and samples lie in the arrays of its NLP."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyocryst.control.horizon import Horizon
from pyocryst.control.tree import Tree
from pyocryst.solvers.optimization.nlp import Iterate, Nlp


@dataclass(frozen=True)
class _Shift:
    """For each variable or row: its sample, and the position of its counterpart one sample later."""

    sample: np.ndarray
    later: np.ndarray

    @classmethod
    def of(cls, horizon: Horizon | Tree, members: list[Any]) -> "_Shift":
        position = {id(member): i for i, member in enumerate(members)}
        places = [horizon.place(member) or (0, None) for member in members]
        later = [position.get(id(counterpart), i) for i, (_, counterpart) in enumerate(places)]
        return cls(np.array([sample for sample, _ in places], dtype=int), np.array(later, dtype=int))

    def __call__(self, values: np.ndarray, until: int) -> np.ndarray:
        return np.where(self.sample < until, values[self.later], values)


class PlanPlaces:
    """`moves` are the positions of the inputs' variables, on every path of a tree."""

    def __init__(self, horizon: Horizon | Tree, nlp: Nlp) -> None:
        self._samples, self._names = horizon.settings.horizon, list(horizon.goal.inputs)
        self._variables, self._rows = (_Shift.of(horizon, group) for group in (nlp.variables, nlp.constraints))
        position = {id(variable): i for i, variable in enumerate(nlp.variables)}
        self._held = [horizon.held(name, k) for name in self._names for k in range(self._samples)]
        self._inputs = np.array([position.get(id(member), -1) for member in self._held])
        """The position of each input in each sample, or −1 where it is no variable of the NLP."""
        paths = [one for one, _ in horizon.branches] if isinstance(horizon, Tree) else [horizon]
        moves = [(key, position.get(id(move))) for path in paths for key, move in path.model.input.items()]
        self._keys = [key for key, place in moves if place is not None]
        self.moves = np.array([place for _, place in moves if place is not None], dtype=int)

    def plan(self, x: np.ndarray) -> np.ndarray:
        """A point's inputs: one row for each sample, and one column for each input."""
        values = x[self._inputs] if x.size else np.zeros(self._inputs.size)
        if (self._inputs < 0).any():  # fixed by the user, or without any effect
            values = np.where(self._inputs < 0, [member.value for member in self._held], values)
        return values.reshape(-1, self._samples).T

    def shifted(self, point: Iterate, sizes: np.ndarray, data_varies: bool) -> Iterate:
        """A solution, moved on by one sample.

        A long plan rests near a steady state before it leaves it towards the end of the horizon. That ending
        stays put from one step to the next, so only the part before the calmest sample is shifted.
        """
        shift, until = self._variables, self._samples
        if not data_varies and until > 1:
            change = np.zeros(until)
            np.maximum.at(change, shift.sample, np.abs(point.x[shift.later] - point.x) / sizes)
            until = int(np.argmin(change[:-1]))
        return Iterate(
            shift(point.x, until), shift(point.bound_multipliers, until), self._rows(point.row_multipliers, until)
        )

    def blocks(self, most: int) -> np.ndarray:
        """A label for each variable. The moves share about `most`, across paths and in blocks that lengthen."""
        each = max(most // len(self._names), 1)
        labels = np.arange(self._variables.sample.size)
        for (name, k), place in zip(self._keys, self.moves.tolist(), strict=True):
            block = min(k, int(each * np.sqrt(k / self._samples)))
            labels[place] = -1 - (self._names.index(name) * each + block)  # negative, so unlike any other variable's
        return labels
