"""Keeping an experiment near the limits on which a controller will sit.

Each limited signal gets a target that steps at random around its limit, and one input that follows the target. That
input takes one Newton step on a preview of the plant at each decision. Random steps are added on top, or else the
input would be a function of the state and the data could not tell their effects apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pyocryst.simulation.excitation.random_steps import Excitation, holds, log_uniform
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import Profile, value_at

PROBE = 0.02
"""The step in an input's level by which gains are measured."""


@dataclass(frozen=True)
class Bound:
    """One side of a limit: `side` is 1 for a maximum and -1 for a minimum."""

    signal: str
    value: Profile
    side: int


@dataclass(frozen=True)
class Loop:
    """A bound, the position of the input that steers its signal, and the signal's standard deviation unsteered."""

    bound: Bound
    input: int
    spread: float


@dataclass(frozen=True)
class Steering:
    """The loops, how many samples they look ahead and hold a decision, and how many experiments in three use them."""

    loops: tuple[Loop, ...] = ()
    ahead: int = 1
    interval: int = 1
    thirds: int = 0

    def applies(self, experiment: int) -> bool:
        """Whether the experiment of this number is steered."""
        return experiment % 3 < self.thirds

    def follow(
        self, plant: Plant, excitation: Excitation, levels: np.ndarray, random: Generator, shortest: int
    ) -> Iterator[np.ndarray]:
        """`levels` with the steering inputs replaced. Step the plant after each row."""
        moved = [loop.input for loop in self.loops]
        targets = np.transpose([_targets(random, len(levels), shortest, excitation.settling) for _ in moved])
        largest = log_uniform(random, 0.003, 0.3 if shortest == 1 else 0.01)
        dither = np.transpose([_dither(random, len(levels), largest, 4 * self.interval) for _ in moved])
        base = probed = np.array(excitation.start_levels())[moved]
        for k, row in enumerate(levels.copy()):
            if k % self.interval == 0:
                row[moved] = base
                excess = self._excess(plant, excitation, row)
                if k % (10 * self.interval) == 0 or np.abs(base - probed).max() > 0.1:
                    gains, probed = self._gains(plant, excitation, row, excess), base
                base = _newton(base, gains, targets[k] - excess)
            row[moved] = np.clip(base + dither[k], 0, 1)
            yield row

    def _excess(self, plant: Plant, excitation: Excitation, row: np.ndarray) -> np.ndarray:
        """How far past its bound each signal will be, in spreads."""
        seen = plant.preview(excitation.move(row), self.ahead)
        past = [
            loop.bound.side * (seen[loop.bound.signal] - value_at(loop.bound.value, seen["time"])) / loop.spread
            for loop in self.loops
        ]
        return np.array([x if np.isfinite(x) else 0.0 for x in past])

    def _gains(self, plant: Plant, excitation: Excitation, row: np.ndarray, excess: np.ndarray) -> np.ndarray:
        columns = []
        for loop in self.loops:
            probe, step = row.copy(), PROBE if row[loop.input] < 0.5 else -PROBE
            probe[loop.input] += step
            columns.append((self._excess(plant, excitation, probe) - excess) / step)
        return np.transpose(columns)


def _newton(levels: np.ndarray, gains: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The levels that change the signals as wanted. The damping keeps the step finite where a gain vanishes."""
    step = np.linalg.solve(gains.T @ gains + 1e-3 * np.eye(len(levels)), gains.T @ wanted)
    return np.clip(levels + step, 0, 1)


def _targets(random: Generator, samples: int, shortest: int, longest: int) -> np.ndarray:
    """Steps in the excess over a bound, in spreads: mostly close to it, and more often inside than outside."""
    targets = np.empty(samples)
    for stretch in holds(random, samples, shortest, longest):
        targets[stretch] = -log_uniform(random, 0.01, 1.0) if random.random() < 0.6 else log_uniform(random, 0.01, 0.5)
    return targets


def _dither(random: Generator, samples: int, largest: float, longest: int) -> np.ndarray:
    dither = np.empty(samples)
    for stretch in holds(random, samples, 1, longest):
        dither[stretch] = log_uniform(random, largest / 30, largest) * (1 if random.random() < 0.5 else -1)
    return dither
