"""Values that change over time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import pairwise
from math import isfinite
from typing import TypeAlias

from pyocryst.errors import InputError

Profile: TypeAlias = float | Callable[[float], float]
"""A constant, a Schedule, or any function of time."""


class Schedule:
    """A setpoint, limit or input that changes in steps. Call it with a time to get its value.

    `steps` are `(time, value)` pairs in rising order of time, in the model's units: seconds and SI for a case.
    Each value holds until the next time, and the first also holds before its own. The attributes `times` and
    `values` list them.
    """

    def __init__(self, steps: Iterable[tuple[float, float]]) -> None:
        pairs = [(float(time), float(value)) for time, value in steps]
        self.times, self.values = [time for time, _ in pairs], [value for _, value in pairs]
        if not pairs or not all(map(isfinite, self.times + self.values)):
            raise InputError("a schedule needs finite numbers; give at least one [time, value] pair")
        for before, after in pairwise(self.times):
            if after <= before:
                raise InputError(f"time {after:g} follows {before:g}; list the steps in rising order of time")

    def __call__(self, time: float) -> float:
        # The margin keeps 3 * 0.3 from missing a step at 0.9.
        return self.values[max(bisect_right(self.times, time + 1e-12 * abs(time)) - 1, 0)]

    def __repr__(self) -> str:
        return f"Schedule({list(zip(self.times, self.values, strict=True))})"


def value_at(profile: Profile, time: float) -> float:
    """A profile's value at a time."""
    given = profile(time) if callable(profile) else profile
    try:
        value = float(given)
    except (TypeError, ValueError):
        raise InputError(
            f"a setpoint, limit or input is {given!r}; give a number, a Schedule or a function of time"
        ) from None
    if not isfinite(value):
        raise InputError(f"a setpoint, limit or input is {value} at time {time:g}; give a finite number")
    return value


def changes(profiles: Iterable[Profile], start: float, end: float) -> list[float]:
    """The times strictly inside an interval at which a schedule steps."""
    margin, found = 1e-9 * (end - start), set()
    for profile in profiles:
        if isinstance(profile, Schedule):
            times = profile.times
            found.update(times[bisect_right(times, start + margin) : bisect_right(times, end - margin)])
    return sorted(found)
