"""What to aim at when the plant keeps falling short of its plans, and would so miss a hard final limit.

A batch of free length goes on after a miss. A plan that aimed at the limit again would fall short by the same share, in
ever shorter steps. So the limit is moved by what the plant is expected to lose on the rest of the way, judged by its
last step. This is the secant method.

A batch of fixed length has no feedback after its last move. So over its last samples the limit is moved by the error
that the recent plans have shown one sample ahead: the bias update of model predictive control.
"""

from collections.abc import Callable, Mapping

from pyocryst.control.batch.final import TOLERANCE, Final
from pyocryst.control.goal_terms import Limit

_SLOWEST = 0.1
"""The least share of the planned progress that the plant is expected to make. It is a choice: it bounds the overshoot
after a step that an unmeasured disturbance has spoilt."""

_LAST_SAMPLES, _SAFETY = 3, 2.0
"""Over how many samples the bias counts, and how many times for a limit with one side. They are choices: the inputs
need some samples to make it up, and the error may still be growing."""

Signals = Mapping[str, float]
Margins = Mapping[tuple[str, str, str], float]


class Shortfall:
    """Compares a batch's measurements with its plans. Scenarios need no `corrects_bias`: they allow for it already.

    Attributes:
        shifts: By how much each hard final limit is raised in the plans, in its signal's unit.
    """

    def __init__(self, final: Final, corrects_bias: bool) -> None:
        hard = {name: limit for name, limit in final.limits.items() if limit.penalty is None}
        self._has_free_end = final.time is not None
        self._limits = hard if self._has_free_end or corrects_bias else {}
        self._signals = final.signals if self._limits else []
        self.shifts = dict.fromkeys(self._limits, 0.0)
        self._before: Signals = {}
        self._expected: Signals = {}
        self._errors: Signals = {}
        """How far the plant ended its last sample above the plan, in each limited signal."""

    def expect(self, planned: Callable[[str], float]) -> None:
        """Call this with a new plan. `planned` gives its signals at the end of the first sample."""
        self._expected = {name: planned(name) for name in self._signals}

    def note(self, measurement: Signals, samples_left: int, is_overdue: bool, is_disturbed: bool) -> None:
        """Call this at every step. After a change in a measured disturbance, the last step is no guide."""
        self.shifts = dict.fromkeys(self._limits, 0.0)
        are_known = all(signals.keys() >= set(self._signals) for signals in (self._before, self._expected, measurement))
        errors = {}
        if are_known and not is_disturbed:
            errors = {name: self._error(name, limit, measurement) for name, limit in self._limits.items()}
            if is_overdue:
                self.shifts = {name: self._shift(name, limit, measurement) for name, limit in self._limits.items()}
            elif not self._has_free_end and samples_left <= _LAST_SAMPLES:
                self.shifts = {name: self._bias_shift(name, error) for name, error in errors.items()}
        self._before, self._expected, self._errors = measurement, {}, errors

    def _error(self, name: str, limit: Limit, measurement: Signals) -> float:
        """Counted from the signal that the limit follows, if any."""
        followed = next(iter(limit.followed.values()), None)
        error_of_limit = measurement[followed] - self._expected[followed] if followed else 0.0
        return measurement[name] - self._expected[name] - error_of_limit

    def _bias_shift(self, name: str, error: float) -> float:
        """Only what two errors in a row have in common is a bias, and a limit with one side is never eased."""
        earlier = self._errors.get(name, 0.0)
        bias = min(error, earlier, key=abs) if error * earlier > 0 else 0.0
        signs = [sign for sign, _ in self._limits[name].sides().values()]
        if len(signs) > 1:
            return -bias
        return -_SAFETY * bias if signs[0] * bias > 0 else 0.0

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
