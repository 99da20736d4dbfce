"""What to aim at when a batch of free length goes on, because the plant has fallen short of a hard final limit.

A plan that aimed at the limit again would fall short by the same share, in ever shorter steps. So the limit is moved by
what the plant is expected to lose on the rest of the way, judged by its last step. This is the secant method.
"""

from collections.abc import Callable, Mapping

from pyocryst.control.batch.final import TOLERANCE, Final
from pyocryst.control.goal_terms import Limit

_SLOWEST = 0.1
"""The least share of the planned progress that the plant is expected to make. It is a choice: it bounds the overshoot
after a step that an unmeasured disturbance has spoilt."""

Signals = Mapping[str, float]
Margins = Mapping[tuple[str, str, str], float]


class Shortfall:
    """Compares a batch's measurements with its plans.

    Attributes:
        shifts: By how much each hard final limit is raised in the plans, in its signal's unit.
    """

    def __init__(self, final: Final) -> None:
        hard = {name: limit for name, limit in final.limits.items() if limit.penalty is None}
        self._limits = hard if final.time is not None else {}
        self._signals = final.signals if self._limits else []
        self.shifts = dict.fromkeys(self._limits, 0.0)
        self._before: Signals = {}
        self._expected: Signals = {}

    def expect(self, planned: Callable[[str], float]) -> None:
        """Call this with a new plan. `planned` gives its signals at the end of the first sample."""
        self._expected = {name: planned(name) for name in self._signals}

    def note(self, measurement: Signals, is_overdue: bool, is_disturbed: bool) -> None:
        """Call this at every step. After a change in a measured disturbance, the last step is no guide."""
        self.shifts = dict.fromkeys(self._limits, 0.0)
        are_known = all(signals.keys() >= set(self._signals) for signals in (self._before, self._expected, measurement))
        if is_overdue and are_known and not is_disturbed:
            self.shifts = {name: self._shift(name, limit, measurement) for name, limit in self._limits.items()}
        self._before, self._expected = measurement, {}

    def _shift(self, name: str, limit: Limit, measurement: Signals) -> float:
        """It aims a little inside the limit, which spares a further step for the last digits."""
        excesses = limit.excesses(name, measurement, measurement["time"])
        for (side, (sign, _)), (miss, _) in zip(limit.sides().items(), excesses, strict=True):
            if miss > 0:
                share = self._share_achieved(name, limit.followed.get(side), measurement)
                return -sign * (miss / share - miss + TOLERANCE / 2 * limit.unit)
        return 0.0

    def _share_achieved(self, name: str, followed: str | None, measurement: Signals) -> float:
        """Of the change that the last plan expected in a signal, counted from the one that its limit follows."""
        before, expected, reached = (
            signals[name] - (signals[followed] if followed else 0.0)
            for signals in (self._before, self._expected, measurement)
        )
        share = (reached - before) / (expected - before) if expected != before else 1.0
        return min(max(share, _SLOWEST), 1.0)

    def added_to(self, margins: Margins) -> Margins:
        """The `margins` by which sides of limits back off, with the shifts."""
        total = dict(margins)
        for name, limit in self._limits.items():
            for side, (sign, _) in limit.sides().items():
                key = "final.limits", name, side
                total[key] = total.get(key, 0.0) - sign * self.shifts[name]
        return total
