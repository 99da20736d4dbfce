"""Random steps of random length. A level is a fraction of its input's range."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

AT_BOUND, AT_BOUND_WHEN_SHORT = 0.12, 0.4
"""The share of levels that lie exactly on a bound, where controllers often sit, and mostly so in a start-up."""
SMALL_STEP = (0.01, 0.3)
LONG_HOLD_SHARE = 0.25
"""The share of experiments without short holds, so that all inputs rest together and the plant settles."""


def log_uniform(random: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return low * (high / low) ** random.random()


def holds(random: Generator, samples: int, shortest: int, longest: int, start: int = 0) -> Iterator[slice]:
    """Consecutive stretches of log-uniform length."""
    while start < samples:
        end = start + int(log_uniform(random, shortest, longest + 1))
        yield slice(start, end)
        start = end


def _next_level(random: Generator, level: float | None, at_bound: float) -> float:
    if random.random() < at_bound:
        return float(random.integers(2))
    if level is None or random.random() < 0.5:
        return random.random()
    step = log_uniform(random, *SMALL_STEP) * (1 if random.random() < 0.5 else -1)
    return level + step if 0 < level + step < 1 else level - step


@dataclass(frozen=True)
class Excitation:
    """How the inputs of an experiment are drawn."""

    ranges: Mapping[str, tuple[float, float]]
    """Each input's lowest and highest value."""
    start: Mapping[str, float]
    """Each input's value before the start-up."""
    settling: int
    """The longest hold, in samples."""
    at_bound: float = AT_BOUND

    def shortened(self, random: Generator, samples: int) -> "Excitation":
        """For a short start-up: holds that end within it, and more of them on the bounds."""
        return replace(self, settling=int(log_uniform(random, 2, samples + 2)), at_bound=AT_BOUND_WHEN_SHORT)

    def shortest(self, random: Generator) -> int:
        """The shortest hold of an experiment."""
        return max(self.settling // 3, 1) if random.random() < LONG_HOLD_SHARE else 1

    def levels(self, random: Generator, samples: int, shortest: int = 1) -> np.ndarray:
        """Independent steps, large and small, in one column for each input."""
        levels = np.empty((samples, len(self.ranges)))
        for column, first in zip(levels.T, self.start_levels(), strict=True):
            # A controller starts from the case's values, and may stay there for much of the start-up.
            kept = int(random.integers(1, 2 * self.settling // 3 + 2)) if random.random() < 0.3 else 0
            column[:kept], level = first, first if kept else None
            for stretch in holds(random, samples, shortest, self.settling, kept):
                column[stretch] = level = _next_level(random, level, self.at_bound)
        return levels

    def start_levels(self) -> list[float]:
        """The levels before the start-up."""
        return [
            min(max((self.start[name] - low) / (high - low), 0.0), 1.0) for name, (low, high) in self.ranges.items()
        ]

    def move(self, levels: Any) -> dict[str, float]:
        """The inputs at these levels. Levels 0 and 1 give the bounds exactly."""
        return {
            name: min(max(low * (1 - level) + high * level, low), high)
            for (name, (low, high)), level in zip(self.ranges.items(), map(float, levels), strict=True)
        }
