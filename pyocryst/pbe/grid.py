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
    """Classes of size. Give your own edges, or use `uniform`, `geometric` or `doubling`.

    Attributes:
        edges: The rising edges of 2 to 2,000 classes, in m.
    """

    edges: tuple[float, ...]

    def __init__(self, edges: Iterable[float]) -> None:
        object.__setattr__(self, "edges", tuple(map(float, edges)))
        checks.rising("edges", self.edges)
        checks.count(self, "classes", 2, MAX_CLASSES)

    @classmethod
    def uniform(cls, min_size: float, max_size: float, classes: int) -> "Grid":
        """That many `classes` of equal width, from `min_size` to `max_size` in m."""
        _check(min_size, max_size, classes, or_zero=True)
        return cls(np.linspace(min_size, max_size, classes + 1))

    @classmethod
    def geometric(cls, min_size: float, max_size: float, classes: int) -> "Grid":
        """That many `classes` from `min_size` to `max_size` in m, each wider than the last by the same factor."""
        _check(min_size, max_size, classes, or_zero=False)
        return cls(np.geomspace(min_size, max_size, classes + 1))

    @classmethod
    def doubling(cls, min_size: float, q: int, classes: int, *, exponent: int = 3) -> "Grid":
        """That many `classes` from `min_size` in m, with a volume that rises by 2^(1/q) from one to the next.

        Use `exponent` 1 if the size is the volume.
        """
        given = SimpleNamespace(q=q, exponent=exponent)
        checks.count(given, "q", 1, 100)
        checks.count(given, "exponent", 1, 3)
        return cls.geometric(min_size, min_size * 2 ** (min(classes / (q * exponent), 500)), classes)

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.edges) - 1

    @property
    def widths(self) -> np.ndarray:
        """Each class's width, m."""
        return np.diff(self.edges)

    def __repr__(self) -> str:
        return f"Grid({self.classes} classes from {self.edges[0]:g} to {self.edges[-1]:g})"


def check_grid(grid: object) -> None:
    """Refuse what is not a Grid, such as bare edges."""
    checks.instance("grid", grid, Grid, "Grid(edges), Grid.uniform or Grid.geometric")


def _check(min_size: float, max_size: float, classes: int, or_zero: bool) -> None:
    given = SimpleNamespace(min_size=min_size, max_size=max_size, classes=classes)
    checks.positive(given, "min_size", or_zero=or_zero)
    checks.positive(given, "max_size")
    checks.count(given, "classes", 2, MAX_CLASSES)
    if max_size <= min_size:
        raise InputError(f"max_size: {max_size:g} is not above min_size, {min_size:g}; raise it")
