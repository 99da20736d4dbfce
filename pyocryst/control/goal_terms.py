"""The terms of a goal: moved inputs, setpoints, rewards and limits."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

from pyocryst import checks
from pyocryst.control.inputs.bound_profiles import known_times, tightest
from pyocryst.errors import InputError
from pyocryst.simulation.schedule import Profile, value_at


def _magnitude(*profiles: Profile | None) -> float:
    """A default scale: the size of the first profile that is not zero at time zero, or else 1."""
    return next((abs(v) for p in profiles if p is not None and (v := value_at(p, 0.0))), 1.0)


def _check_order(low: Profile | None, high: Profile | None) -> None:
    if low is not None and high is not None:
        for time in known_times(low, high):
            if value_at(low, time) > value_at(high, time):
                raise InputError(f"min: {value_at(low, time):g} is above max, {value_at(high, time):g}; lower it")


@dataclass(frozen=True)
class Input:
    """A manipulated input. Each sample costs −reward·u/scale + move_weight·(Δu/scale)².

    Attributes:
        min, max: Hard bounds, in the input's unit: numbers, Schedules or functions of time. A move keeps them through
            its whole sample. The model's own bounds apply too.
        scale: What counts as 1 in the cost, in the input's unit. By default the widest max − min.
        reward: The gain from one `scale` of the input over a sample. A negative reward is a price.
        move_weight: The cost of a change by one `scale`.
        max_move: A hard limit on |Δu| per sample, in the input's unit.
    """

    min: Profile | None = None
    max: Profile | None = None
    scale: float | None = None
    _: KW_ONLY
    reward: float = 0.0
    move_weight: float = 0.0
    max_move: float | None = None

    def __post_init__(self) -> None:
        bounds = {"min": self.min, "max": self.max}
        numbers = [side for side, bound in bounds.items() if bound is not None and not callable(bound)]
        checks.finite(self, "reward", *numbers)
        checks.positive(self, "scale", "max_move")
        checks.positive(self, "move_weight", or_zero=True)
        _check_order(self.min, self.max)

    @cached_property
    def _span(self) -> float | None:
        """The widest max − min, if there are both. Of a function only the value at time zero is known."""
        if self.min is None or self.max is None:
            return None
        return max(value_at(self.max, time) - value_at(self.min, time) for time in known_times(self.min, self.max))

    @cached_property
    def unit(self) -> float:
        """The scale in force."""
        return self.scale or _magnitude(self._span, self.max, self.min)

    @property
    def size(self) -> float:
        """What counts as a large move."""
        return self._span or self.unit

    @property
    def varies(self) -> bool:
        """Whether a bound is a function of time, which is read anew at every step."""
        return callable(self.min) or callable(self.max)

    def within(self, low: Profile | None, high: Profile | None) -> "Input":
        """The same input with its range narrowed to these bounds."""
        return replace(self, min=tightest(max, self.min, low), max=tightest(min, self.max, high))


@dataclass(frozen=True)
class Track:
    """A setpoint for a signal y. Each sample costs ((y − setpoint)/scale)².

    Attributes:
        setpoint: A number, a Schedule or a function of time, in the signal's unit.
        scale: The error that costs 1, in the signal's unit. By default the setpoint at time 0, or 1 if that is zero.
    """

    setpoint: Profile
    scale: float | None = None

    def __post_init__(self) -> None:
        checks.positive(self, "scale")
        value_at(self.setpoint, 0.0)

    @property
    def unit(self) -> float:
        """The scale in force."""
        return self.scale or _magnitude(self.setpoint)


@dataclass(frozen=True)
class Reward:
    """An economic term for a signal y. Each sample costs −reward·y/scale.

    Attributes:
        reward: The gain from one `scale` of the signal over a sample. A negative reward is a price.
        scale: In the signal's unit.
    """

    reward: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        checks.finite(self, "reward", "scale")
        checks.positive(self, "scale")


@dataclass(frozen=True)
class Limit:
    """Bounds on a signal: hard, or soft at a cost of penalty·excess/scale.

    Attributes:
        min, max: Numbers, Schedules or functions of time, in the signal's unit, or the name of another signal to
            follow. Give one or both.
        scale: In the signal's unit. By default the size of max, or else of min, at time 0; or 1 if those are zero. A
            soft limit that only follows signals has no default.
        penalty: The cost of an excess of one `scale`, at each point where the limit is checked. None makes it hard.
        probability: From 0.5 to just under 1. Each bound is tightened so that it holds that often, despite the errors
            of an estimator or of a surrogate with bands.
    """

    min: Profile | str | None = None
    max: Profile | str | None = None
    _: KW_ONLY
    scale: float | None = None
    penalty: float | None = None
    probability: float | None = None

    def __post_init__(self) -> None:
        if self.min is None and self.max is None:
            raise InputError("max: a limit has no bound; give min, max or both")
        checks.positive(self, "scale", "penalty", "probability")
        if self.probability is not None and not 0.5 <= self.probability < 1:
            raise InputError(
                f"probability: {self.probability:g} is out of range; use 0.5 up to just under 1, like 0.95"
            )
        _check_order(_profile(self.min), _profile(self.max))
        if self.penalty is not None and self.known_unit is None:
            raise InputError("scale: a soft limit that follows a signal needs one; add it")
        if self.probability is not None and self.followed:
            raise InputError("probability: this limit follows a signal; limit the difference of the two instead")

    @property
    def followed(self) -> dict[str, str]:
        """The sides that follow another signal, with its name."""
        return {side: bound for side, bound in (("min", self.min), ("max", self.max)) if isinstance(bound, str)}

    @property
    def known_unit(self) -> float | None:
        """The scale, if it is given or a bound suggests one."""
        bounds = _profile(self.max), _profile(self.min)
        return self.scale or (None if bounds == (None, None) else _magnitude(*bounds))

    @property
    def unit(self) -> float:
        """The scale in force."""
        return self.known_unit or 1.0

    def sides(self) -> dict[str, tuple[int, Profile]]:
        """Each bound that is set, with the sign that makes sign·(y − bound) the excess. A `followed` one is zero."""
        both = {"min": (-1, self.min), "max": (1, self.max)}
        return {side: (sign, _profile(bound) or 0.0) for side, (sign, bound) in both.items() if bound is not None}

    def excesses(self, name: str, signals: Mapping[str, float], time: float) -> list[tuple[float, float]]:
        """For each side: by how much the signal of that name is beyond it, if at all, and its value."""
        found = []
        for side, (sign, profile) in self.sides().items():
            bound = signals[self.followed[side]] if side in self.followed else value_at(profile, time)
            found.append((max(sign * (signals[name] - bound), 0.0), bound))
        return found


def _profile(bound: Profile | str | None) -> Profile | None:
    return None if isinstance(bound, str) else bound


def check_terms(owner: object, **kinds: type) -> None:
    """Each named field is a dictionary of terms of its kind."""
    for key, kind in kinds.items():
        terms = getattr(owner, key)
        if not isinstance(terms, Mapping):
            raise InputError(f"{key}: {terms!r} is no dictionary; write {{name: {kind.__name__}(...)}}")
        for name, term in terms.items():
            if not isinstance(term, kind):
                raise InputError(f"{key}.{name}: {term!r} is no {kind.__name__}; write {kind.__name__}(...)")


def signals_of(track: Mapping[str, Track], rewards: Mapping[str, Reward], limits: Mapping[str, Limit]) -> list[str]:
    """Each signal that has a term or that a limit follows, once."""
    followed = [name for limit in limits.values() for name in limit.followed.values()]
    return list(dict.fromkeys([*track, *rewards, *limits, *followed]))


def signal_cost(
    track: Mapping[str, Track], rewards: Mapping[str, Reward], signals: Mapping[str, Any], setpoints: Mapping[str, Any]
) -> Any:
    """The cost of these terms at one time, from numbers or Pyomo expressions."""
    errors = sum(((signals[name] - setpoints[name]) / term.unit) ** 2 for name, term in track.items())
    return errors - sum(term.reward * signals[name] / term.scale for name, term in rewards.items())
