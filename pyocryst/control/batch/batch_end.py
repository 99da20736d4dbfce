"""When a batch ends, and the search for the best time if that is free."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, inf

from pyocryst.control.batch.final import FinalTime
from pyocryst.control.batch.sample_lengths import ShrinkingLengths
from pyocryst.control.settings import MAX_HORIZON, ROUNDING, RTI, SQP, TO_END, Settings
from pyocryst.errors import InputError

SHORTEST = 1e-3
"""The least length of a free last sample, as a share of the sample time. At zero its inputs would have no effect, and
the NLP no unique solution."""
_NEAR = 1e-2
"""A length this near to its bound may be held by it. An interior-point solver stops short of a bound."""
_MOST_EXTENSIONS = 10
"""How often a batch may go on beyond its planned end. It only bounds the work: `Shortfall` makes once or twice
enough, unless the plant cannot get there."""


def for_batch(settings: Settings, free: FinalTime | None, model_duration: float | None) -> Settings:
    """The settings with the batch's `duration`, if there is a batch, and with the horizon "to-end" in samples."""
    if settings.horizon != TO_END and settings.duration is None and free is None:
        return settings
    duration = _longest_duration(settings, free, model_duration)
    samples = max(ceil(duration / settings.sample_time - ROUNDING), 1)
    if settings.horizon == TO_END and samples > MAX_HORIZON:
        raise InputError(f"horizon: the batch has {samples:,} samples, and the limit is {MAX_HORIZON:,}; lengthen them")
    horizon = samples if settings.horizon == TO_END else min(settings.horizon, samples)
    if free is not None:
        if horizon < samples:
            raise InputError(f'final.time: a free final time needs the whole batch in view; set horizon = "{TO_END}"')
        if free.min > duration * (1 + ROUNDING):
            raise InputError(f"final.time.min: {free.min:g} exceeds the duration, {duration:g}; lower it")
        if settings.solver == RTI:
            raise InputError(
                f'solver: "{RTI}" does not converge, as the search for a free final time must; use "{SQP}"'
            )
    if settings.terminal_target:
        raise InputError("terminal_target: a batch has no steady state to end in; turn it off, and use final terms")
    return replace(settings, horizon=horizon, duration=duration)


def _longest_duration(settings: Settings, free: FinalTime | None, model_duration: float | None) -> float:
    """The first that is given: the max of a free final time, the duration of the Settings, or the model's."""
    longest = None if free is None else free.max
    if longest and settings.duration and longest > settings.duration * (1 + ROUNDING):
        raise InputError(f"final.time.max: {longest:g} exceeds the duration, {settings.duration:g}; lower it")
    duration = longest or settings.duration or model_duration
    if not duration:
        raise InputError("duration: the model does not say how long the batch takes; give it in the Settings")
    return duration


class BatchEnd:
    """Tells the horizons where the batch ends. Without a batch it lies at infinity, and there is nothing to tell.

    Attributes:
        planned: The time of the end, as the last good plan has it.
        is_free: Whether plans choose it.
    """

    def __init__(
        self, settings: Settings, start: float, free: FinalTime | None, lengths: Sequence[ShrinkingLengths]
    ) -> None:
        self._sample_time, self._horizon, self._lengths = settings.sample_time, settings.horizon, lengths
        self.planned = self._latest = start + (settings.duration or inf)
        self._earliest = self._latest if free is None else min(start + free.min, self._latest)
        self.is_free = free is not None
        self._now, self._has_plan, self._last_move_made = start, False, False
        self._extensions = 0
        self._shortest = self._longest = 1.0
        """The bounds on the last sample's length, as shares of the sample time."""

    def is_reached(self, now: float) -> bool:
        """A free end binds only once the move that leads to it has been handed out."""
        end = self.planned if self._last_move_made else self._latest
        return now >= end - ROUNDING * self._sample_time

    @property
    def is_overdue(self) -> bool:
        """Whether this batch has gone on beyond a planned end."""
        return self._extensions > 0

    def can_extend(self, now: float) -> bool:
        """Whether the batch may go on beyond its planned end."""
        has_time_left = now < self._latest - SHORTEST * self._sample_time
        return self.is_free and has_time_left and self._extensions < _MOST_EXTENSIONS

    def extend(self, now: float) -> float:
        """Go on beyond the planned end. Returns for what share of a sample the last move has been held."""
        self._last_move_made = False
        self._extensions += 1
        return min((now - self._now) / self._sample_time, 1.0)

    def note_move(self, now: float) -> None:
        """Call this when the move for a time is handed out."""
        self._last_move_made = self._samples_until(self.planned, now) == 1

    def look_from(self, now: float) -> None:
        """Cut the horizons that start at this time off at the planned end."""
        if self.is_reached(now):
            raise InputError(
                f"the batch ended at time {self.planned:g}, so there is no move for time {now:g}; stop once `finished` "
                "is true, and start the next batch with a measurement of its first time"
            )
        if now < self._now:  # a new batch
            self._extensions = 0
        self._now = now
        if self._lengths:
            self.planned = max(self.planned, min(now + SHORTEST * self._sample_time, self._latest))
            self.end_after(self._samples_until(self.planned, now))

    def _samples_until(self, end: float, now: float) -> int:
        """In which sample from now a time lies, counted from 1, or else one past the horizon."""
        return max(ceil(min((end - now) / self._sample_time - ROUNDING, self._horizon + 1)), 1)

    def end_after(self, count: int) -> None:
        """Let the horizons end in that sample, as near to the planned end as it allows."""
        count = min(count, self._horizon)
        start = self._now + (count - 1) * self._sample_time
        longest = min((self._latest - start) / self._sample_time, 1.0)
        shortest = min(max((self._earliest - start) / self._sample_time, SHORTEST), longest)
        last = min(max((self.planned - start) / self._sample_time, shortest), longest)
        self._shortest, self._longest = shortest, longest
        for lengths in self._lengths:
            lengths.end_after(count, last, shortest, longest)

    def adopt_solution(self) -> None:
        """Take the planned end from the solution that the model holds."""
        if self.is_free:
            lengths = self._lengths[0]
            last = lengths.of(lengths.count - 1).value
            self.planned = min(self._now + (lengths.count - 1 + last) * self._sample_time, self._latest)
            self._has_plan = True

    def search(self, solve_for: Callable[[int], float | None]) -> None:
        """Find the sample in which it is best to end, and solve for that one last.

        `solve_for(count)` gives the cost of ending in that sample, or None if it finds no plan. The solver picks the
        time within the sample, and a time at its edge says on which side a better one lies. So this is a bisection.
        Near an earlier plan's end it starts with steps of 1, 2, 4, ... samples.
        """
        fewest = min(self._samples_until(self._earliest, self._now), self._horizon)
        most = min(self._samples_until(self._latest, self._now), self._horizon)
        too_few, too_many = fewest - 1, most + 1
        costs: dict[int, float] = {}
        count = self._lengths[0].count
        stride = 1 if self._has_plan else most
        while True:
            cost = solve_for(count)
            if cost is None:  # more time may help
                wants_more, wants_less = True, False
            else:
                costs[count] = cost
                last = self._lengths[0].of(count - 1).value
                wants_more = last > self._longest - _NEAR and count < most
                wants_less = last < self._shortest + _NEAR and count > fewest
            if wants_more:
                too_few = count
            elif wants_less:
                too_many = count
            else:
                return
            if too_many - too_few == 1:
                break
            middle = (too_few + too_many) // 2
            count = min(count + stride, middle) if wants_more else max(count - stride, middle)
            stride *= 2
        if costs and (best := min(costs, key=costs.__getitem__)) != count:
            solve_for(best)
