"""What a controller is asked to do, and the cost that says how well it did."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

from pyocryst import checks
from pyocryst.control.inputs.bound_profiles import just_before, known_times, tightest
from pyocryst.control.inputs.relations import written_relations
from pyocryst.errors import InputError, suggest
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
        numbers = [
            side for side in ("min", "max") if not (getattr(self, side) is None or callable(getattr(self, side)))
        ]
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
        min, max: Numbers, Schedules or functions of time, in the signal's unit. Give one or both.
        scale: In the signal's unit. By default the size of max, or else of min, at time 0; or 1 if those are zero.
        penalty: The cost of an excess of one `scale`, at each point where the limit is checked. None makes it hard.
        probability: From 0.5 to just under 1. Each bound is tightened so that it holds that often, despite the errors
            of an estimator or of a surrogate with bands.
    """

    min: Profile | None = None
    max: Profile | None = None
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
        _check_order(self.min, self.max)

    @property
    def unit(self) -> float:
        """The scale in force."""
        return self.scale or _magnitude(self.max, self.min)

    def sides(self) -> dict[str, tuple[int, Profile]]:
        """Each bound that is set, with the sign that makes sign·(y − bound) the excess."""
        both = {"min": (-1, self.min), "max": (1, self.max)}
        return {side: (sign, bound) for side, (sign, bound) in both.items() if bound is not None}


@dataclass(frozen=True)
class Goal:
    """The inputs that a controller may move and what it should achieve.

    Each field is a dictionary by signal name. A signal is any input, state or output of the model.

    Attributes:
        inputs: An Input for each input to move.
        track: A Track for each signal with a setpoint.
        rewards: A Reward for each signal with an economic value.
        limits: A Limit for each signal with bounds.
        relations: Hard equalities and inequalities between inputs, such as `{"total": "u + w = 1"}`. Each has a name
            of your choice, and two formulas of inputs and the time `t` around =, <= or >=.
    """

    inputs: Mapping[str, Input]
    track: Mapping[str, Track] = field(default_factory=dict)
    _: KW_ONLY
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    relations: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("inputs: there is nothing to move; give at least one input a min and a max")
        for key, kind in (("inputs", Input), ("track", Track), ("rewards", Reward), ("limits", Limit)):
            terms = getattr(self, key)
            if not isinstance(terms, Mapping):
                raise InputError(f"{key}: {terms!r} is no dictionary; write {{name: {kind.__name__}(...)}}")
            for name, term in terms.items():
                if not isinstance(term, kind):
                    raise InputError(f"{key}.{name}: {term!r} is no {kind.__name__}; write {kind.__name__}(...)")
        if not isinstance(self.relations, Mapping):
            raise InputError(f'relations: {self.relations!r} is no dictionary; write {{"total": "u + w = 1"}}')
        for relation in written_relations(self.relations):
            if relation.inputs.isdisjoint(self.inputs):
                raise InputError(f"relations.{relation.name}: it holds no moved input; use {', '.join(self.inputs)}")

    @property
    def signals(self) -> list[str]:
        """The signals that are tracked, rewarded or limited."""
        return list({**self.track, **self.rewards, **self.limits})

    def with_setpoint(self, name: str, setpoint: Profile) -> "Goal":
        """The goal with another setpoint for a tracked signal, whose scale stays."""
        if name not in self.track:
            raise InputError(f'"{name}" is not tracked; {suggest(name, self.track)}')
        term = replace(self.track[name], setpoint=setpoint, scale=self.track[name].unit)
        return replace(self, track={**self.track, name: term})

    def stage_cost(
        self,
        signals: Mapping[str, Any],
        setpoints: Mapping[str, Any],
        inputs: Mapping[str, Any],
        previous: Mapping[str, Any],
    ) -> Any:
        """One sample's cost, from numbers or Pyomo expressions. Signals and setpoints are those at its end."""
        return (
            sum(((signals[name] - setpoints[name]) / term.unit) ** 2 for name, term in self.track.items())
            - sum(term.reward * signals[name] / term.scale for name, term in self.rewards.items())
            - sum(term.reward * inputs[name] / term.unit for name, term in self.inputs.items())
            + sum(
                term.move_weight * ((inputs[name] - previous[name]) / term.unit) ** 2
                for name, term in self.inputs.items()
            )
        )

    def violations(self, signals: Mapping[str, float], time: float) -> list[float]:
        """Each bound's excess in percent of the bound, or of the scale where the bound is zero."""
        found = []
        for name, limit in self.limits.items():
            for sign, profile in limit.sides().values():
                bound = value_at(profile, just_before(time) if name in self.inputs else time)
                found.append(100 * max(sign * (signals[name] - bound), 0.0) / (abs(bound) or limit.unit))
        return found
