"""What counts at the end of the horizon alone."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from pyocryst import checks
from pyocryst.control.goal_terms import Limit, Reward, Track, check_terms, signal_cost, signals_of
from pyocryst.errors import InputError

TOLERANCE = 1e-4
"""A final limit is met if it is missed by no more than this share of its scale.

A plan ends on such a limit, so the plant's own end lies to either side of it, by the error of the transcription.
"""


@dataclass(frozen=True)
class FinalTime:
    """Lets the controller choose how long a batch takes. That costs price·duration.

    Attributes:
        min, max: Bounds on the duration, in the model's unit of time. `max` defaults to that of the Settings.
        price: The cost of one unit of time.
    """

    min: float = 0.0
    max: float | None = None
    _: KW_ONLY
    price: float = 0.0

    def __post_init__(self) -> None:
        checks.finite(self, "min", "price")
        checks.positive(self, "min", or_zero=True)
        checks.positive(self, "max")
        if self.max is not None and self.min > self.max:
            raise InputError(f"min: {self.min:g} is above max, {self.max:g}; lower it")


@dataclass(frozen=True)
class Final:
    """Terms that count once, at the end of the horizon. With the horizon "to-end", that is the end of the batch.

    Attributes:
        track, rewards, limits: As in a Goal. If a hard limit is out of reach, the controller comes as near as it can.
        time: A FinalTime frees the batch's duration.
    """

    track: Mapping[str, Track] = field(default_factory=dict)
    _: KW_ONLY
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    time: FinalTime | None = None

    def __post_init__(self) -> None:
        check_terms(self, track=Track, rewards=Reward, limits=Limit)
        if self.time is not None:
            checks.instance("time", self.time, FinalTime, "FinalTime(min, max, price=...)")
        for name, limit in self.limits.items():
            if limit.known_unit is None:
                raise InputError(f"limits.{name}.scale: a final limit that follows a signal needs one; add it")

    @property
    def signals(self) -> list[str]:
        """The signals that its terms mention."""
        return signals_of(self.track, self.rewards, self.limits)

    def cost(self, signals: Mapping[str, Any], setpoints: Mapping[str, Any], duration: Any) -> Any:
        """From numbers or Pyomo expressions, without the penalties of limits."""
        price = 0 if self.time is None else self.time.price
        return signal_cost(self.track, self.rewards, signals, setpoints) + price * duration

    def limits_met(self, signals: Mapping[str, float], time: float) -> dict[str, bool]:
        """For each limit, whether these signals keep it."""
        return {
            name: all(excess <= TOLERANCE * limit.unit for excess, _ in limit.excesses(name, signals, time))
            for name, limit in self.limits.items()
        }
