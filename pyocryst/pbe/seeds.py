"""Size distributions of seed crystals, with their moments in closed form."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyocryst import checks


class Seeds(ABC):
    """A number distribution over size."""

    number: float
    """Crystals per m³."""

    @abstractmethod
    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        """The integral of L^k over the distribution of one crystal, from zero to finite sizes."""

    @property
    @abstractmethod
    def ceiling(self) -> float:
        """A size above which nothing is left of any moment."""

    def moment(self, k: int, below: ArrayLike = math.inf) -> np.ndarray:
        """The k-th moment per m³, of the crystals below a size or of all."""
        return self.number * self.share_below(k, np.clip(below, 0.0, self.ceiling))


@dataclass(frozen=True)
class Normal(Seeds):
    """`number` crystals per m³ with normally distributed sizes in m, cut off at zero."""

    number: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        checks.positive(self, "number", or_zero=True)
        checks.positive(self, "mean", "std")

    @property
    def ceiling(self) -> float:
        return self.mean + 15 * self.std

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        def density(x: np.ndarray | float) -> np.ndarray:
            return np.exp(-0.5 * ((x - self.mean) / self.std) ** 2) / (self.std * math.sqrt(2 * math.pi))

        cut = special.ndtr(-self.mean / self.std)
        before, share = 0.0, special.ndtr((size - self.mean) / self.std) - cut
        for j in range(k):  # integration by parts
            ends = size**j * density(size) - 0.0**j * density(0.0)
            before, share = share, self.mean * share + self.std**2 * (j * before - ends)
        return share / (1 - cut)
