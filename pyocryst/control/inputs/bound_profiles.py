"""Bounds that vary in time: the tighter of several, and what they leave to an input that is held over a sample."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from pyocryst.simulation.schedule import Profile, Ramp, Schedule, changes, value_at

Pick = Callable[[Iterable[float]], float]
"""`max` for a lower bound, and `min` for an upper one."""
_READINGS = 9
"""A function of time has no known corners, so it is read at so many evenly spaced times of a sample."""


@dataclass(frozen=True)
class Tightest:
    """At each time, the tightest of several bounds."""

    pick: Pick
    bounds: tuple[Profile, ...]

    def __call__(self, time: float) -> float:
        return self.pick(value_at(bound, time) for bound in self.bounds)


def tightest(pick: Pick, *bounds: Profile | None) -> Profile | None:
    """One bound that stands for all that are set. It is a number if they all are."""
    given = tuple(bound for bound in bounds if bound is not None)
    if len(given) < 2:
        return given[0] if given else None
    combined = Tightest(pick, given)
    return combined if any(map(callable, given)) else combined(0.0)


def _parts(bound: Profile | None) -> list[Profile]:
    if isinstance(bound, Tightest):
        return [part for inner in bound.bounds for part in _parts(inner)]
    return [] if bound is None else [bound]


def known_times(*bounds: Profile | None) -> list[float]:
    """Time zero, and each time that a Schedule or a Ramp among these bounds lists."""
    listed = [part for bound in bounds for part in _parts(bound) if isinstance(part, Schedule | Ramp)]
    return [0.0, *(time for part in listed for time in part.times)]


def just_before(time: float) -> float:
    """A time at which a Schedule still has the value that it had until then.

    A Schedule steps early by 1e-12 of the time, against rounding. This goes back a hundred times as far.
    """
    return time - 1e-10 * abs(time)


def held_range(low: Profile | None, high: Profile | None, start: float, end: float) -> tuple[float, float]:
    """The values that keep both bounds from `start` until `end`. If there are none, those that do at the start."""
    parts = _parts(low) + _parts(high)
    times = [start, *changes(parts, start, end), max(just_before(end), start)]
    if any(callable(part) and not isinstance(part, Schedule | Ramp) for part in parts):
        times += np.linspace(start, end, _READINGS)[1:-1].tolist()
    lows = [-inf] if low is None else [value_at(low, time) for time in times]
    highs = [inf] if high is None else [value_at(high, time) for time in times]
    return (max(lows), min(highs)) if max(lows) <= min(highs) else (lows[0], highs[0])
