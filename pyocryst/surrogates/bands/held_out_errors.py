"""What held-out data showed of a surrogate's errors. The bands themselves are outputs of its network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

COVERAGE = 0.9
LEVELS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99, 0.995, 0.999)
"""The probabilities at which each tail of the errors is recorded. They are part of the file format."""
METHODS = {"bll": "Bayesian last layer", "cqr": "conformalised quantile regression", "gp": "Gaussian process"}
REMEDY = "train it with --uncertainty bll or cqr, or with --kind gp"


@dataclass(frozen=True, eq=False)
class Bands:
    """The last axis of each array is the output."""

    method: str
    coverage: float
    samples: int
    """The held-out rows that it was calibrated on."""
    usual: np.ndarray
    """The mean width of the one-step band on those rows."""
    tails: np.ndarray
    """By side (below, above) and level: what the error stays under with that probability, in spreads of that side."""
    memory: np.ndarray
    growth: np.ndarray
    """The free-run band reaches growth·r_k to each side, with r_k = memory·r_k−1 + half the one-step width."""

    def free_run(self, spread: np.ndarray) -> np.ndarray:
        """How far the band reaches to each side at each step of a free run, given the one-step spreads along it."""
        return self.growth * accumulated(spread.mean(axis=1), self.memory)

    def tail(self, side: int, output: int, probability: float) -> float:
        """`tails` at any probability. Beyond the last level it goes on as a normal distribution would."""
        z, known = ndtri(probability), ndtri(LEVELS)
        return float(np.interp(z, known, self.tails[side, :, output]) * max(z / known[-1], 1))

    @classmethod
    def read(cls, entry: Mapping[str, Any], outputs: int) -> "Bands":
        """From JSON values. Raises KeyError, TypeError or ValueError if they do not fit."""
        shapes = dict.fromkeys(("usual", "memory", "growth"), (outputs,)) | {"tails": (2, len(LEVELS), outputs)}
        arrays = {key: np.array(entry[key], dtype=float) for key in shapes}
        bands = cls(entry["method"], float(entry["coverage"]), int(entry["samples"]), **arrays)
        fits = all(a.shape == shapes[key] and (np.isfinite(a) & (a >= 0)).all() for key, a in arrays.items())
        if not (fits and bands.method in METHODS and 0 < bands.coverage < 1):
            raise ValueError
        if bands.usual.min() <= 0 or bands.memory.max() > 1:
            raise ValueError
        return bands


def accumulated(steps: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """r_k = memory·r_k−1 + steps_k along the first axis."""
    total = steps * np.ones_like(memory)
    for k in range(1, len(total)):
        total[k] += memory * total[k - 1]
    return total
