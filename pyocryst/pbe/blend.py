"""Several lots of seeds as one distribution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyocryst.pbe.seeds import Seeds


@dataclass(frozen=True)
class Blend(Seeds):
    """The sum of the number distributions of some `lots`."""

    lots: tuple[Seeds, ...]

    @property
    def number(self) -> float:  # type: ignore[override]
        """Crystals per m³."""
        return sum(lot.number for lot in self.lots)

    @property
    def ceiling(self) -> float:
        return max(lot.ceiling for lot in self.lots)

    def moment(self, k: int, below: ArrayLike = math.inf) -> np.ndarray:
        return np.sum([lot.moment(k, below) for lot in self.lots], axis=0)

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        return self.moment(k, size) / (self.number or 1.0)
