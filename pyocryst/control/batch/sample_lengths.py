"""How long each sample of a horizon lasts.

A horizon shrinks without a change to its NLP: the samples past the batch's end get the length zero. The states then
stay as they are, and the inputs are tied to the last ones, so the horizon's last point is always the batch's end.
"""

from math import inf
from typing import Any

from pyomo.core import Block, Param, Var

from pyocryst.solvers.symbolic.expressions import Expr


class SampleLengths:
    """Those of a receding horizon: every sample is whole. Lengths are shares of the sample time.

    Attributes:
        count: How many samples lie before the end.
        last: The length of the last of these, or a guess of it.
    """

    vary = False
    """Whether they change from step to step, as they do in a batch."""
    are_free = False
    """Whether the solver chooses the last one."""

    def __init__(self, samples: int) -> None:
        self.count, self.last = samples, 1.0

    def of(self, sample: int) -> Expr:
        """A sample's length in the NLP."""
        return 1

    def waiver(self, sample: int) -> Expr:
        """By how much a row of that sample may be broken: zero, or infinite once the sample lies past the end."""
        return 0

    def elapsed(self, point: float) -> float:
        """The samples of time from now to a point of the horizon."""
        whole = self.count - 1
        return point if point <= whole else whole + min(point - whole, 1) * self.last


class ShrinkingLengths(SampleLengths):
    """`length[k]` is a Param, or with a free final time a Var, which its bounds fix in all samples but the last."""

    vary = True

    def __init__(self, model: Block, free: bool) -> None:
        super().__init__(len(model.samples))
        self._model, self.are_free = model, free
        if free:
            model.length = Var(model.samples, initialize=1.0, bounds=(1, 1))
        else:
            model.length = Param(model.samples, initialize=1.0, mutable=True)
        model.waiver = Param(model.samples, initialize=0.0, mutable=True)
        model.allowed_change = Param(model.samples, initialize=inf, mutable=True, doc="Of inputs: 0 past the end")

    def of(self, sample: int) -> Any:
        return self._model.length[sample]

    def waiver(self, sample: int) -> Expr:
        return self._model.waiver[sample]

    def end_after(self, count: int, last: float, shortest: float, longest: float) -> None:
        """End in the `count`-th sample. If its length is free, it lies between `shortest` and `longest`."""
        m = self._model
        changed = range(min(count, self.count) - 1, max(count, self.count))
        self.count, self.last = count, last
        for k in m.samples if self.are_free else changed:
            is_last, is_past_the_end = k == count - 1, k >= count
            length = 0.0 if is_past_the_end else 1.0
            if is_last:
                length = last
            if self.are_free and m.length[k].has_ub():  # in a tree, only the first path's have bounds
                m.length[k].bounds = (shortest, longest) if is_last else (length, length)
            m.length[k].value = length
            m.waiver[k].value = inf if is_past_the_end else 0.0
            m.allowed_change[k].value = 0.0 if is_past_the_end else inf
