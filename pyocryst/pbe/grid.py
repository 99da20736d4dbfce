"""Classes of size."""

from collections.abc import Iterable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from pyocryst import checks
from pyocryst.errors import InputError

MAX_CLASSES = 2000


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """The edges of size classes, in m. Give your own, or use `uniform`, `geometric` or `doubling`."""

    edges: tuple[float, ...]

    def __init__(self, edges: Iterable[float]) -> None:
        object.__setattr__(self, "edges", tuple(map(float, edges)))
        checks.rising("edges", self.edges)
        checks.count(self, "classes", 2, MAX_CLASSES)

    @classmethod
    def uniform(cls, min_size: float, max_size: float, classes: int) -> "Grid":
        """Classes of equal width."""
        _check(min_size, max_size, classes, or_zero=True)
        return cls(np.linspace(min_size, max_size, classes + 1))

    @classmethod
    def geometric(cls, min_size: float, max_size: float, classes: int) -> "Grid":
        """Each class wider than the one before by the same factor."""
        _check(min_size, max_size, classes, or_zero=False)
        return cls(np.geomspace(min_size, max_size, classes + 1))

    @classmethod
    def doubling(cls, min_size: float, q: int, classes: int, exponent: int = 3) -> "Grid":
        """Particle volume rises by 2^(1/q) from class to class. Use `exponent` 1 if the size is the volume."""
        checks.count(SimpleNamespace(q=q), "q", 1, 100)
        return cls.geometric(min_size, min_size * 2 ** (min(classes / (q * exponent), 500)), classes)

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.edges) - 1

    @property
    def widths(self) -> np.ndarray:
        """Each class's width."""
        return np.diff(self.edges)

    def __repr__(self) -> str:
        return f"Grid({self.classes} classes from {self.edges[0]:g} to {self.edges[-1]:g})"


def _check(min_size: float, max_size: float, classes: int, or_zero: bool) -> None:
    given = SimpleNamespace(min_size=min_size, max_size=max_size, classes=classes)
    checks.positive(given, "min_size", or_zero=or_zero)
    checks.positive(given, "max_size")
    checks.count(given, "classes", 2, MAX_CLASSES)
    if max_size <= min_size:
        raise InputError(f"max_size: {max_size:g} is not above min_size, {min_size:g}; raise it")
