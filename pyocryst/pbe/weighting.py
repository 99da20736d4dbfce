"""Quadrature of a weight on size, such as a classifier's grade efficiency, which may jump inside a class."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from pyomo.core import value

from pyocryst.pbe.method import Weight

_TOLERANCE = 1e-4
"""The error allowed in a class's mean weight, over the largest weight on the grid."""
_MOST_HALVINGS = 12
# Simpson's rule less the two-point Gauss rule, on [0, 1]. It is zero for a cubic, and at least a sixth of any one
# jump. The ends lie just inside, so that a cut on an edge needs no halving, and no law is asked for size zero.
_PROBES = np.array([1e-9, (1 - 3**-0.5) / 2, 1 / 2, (1 + 3**-0.5) / 2, 1 - 1e-9])
_ERROR_WEIGHTS = np.array([1 / 6, -1 / 2, 2 / 3, -1 / 2, 1 / 6])


def gauss(cuts: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights, along a new last axis, for each interval between neighbouring cuts."""
    points, weights = legendre.leggauss(count)
    half = np.diff(cuts)[..., None] / 2
    return cuts[..., :-1, None] + half * (points + 1), half * weights


def class_rules(weight: Weight, edges: Sequence[float], parts: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each class, the sizes and the widths of a composite Gauss rule with `count` points in each piece.

    A class has `parts` equal pieces, a power of 2. Those in which the weight jumps or turns sharply, at the values
    that its variables now have, are halved again and again.
    """

    def probed(low: float, high: float) -> np.ndarray:
        sizes = (low + (high - low) * _PROBES).tolist()
        return np.array([value(weight(size), exception=False) for size in sizes], dtype=float)

    def halvings(low: float, high: float, values: np.ndarray, depth: int) -> list[float]:
        error = abs(values @ _ERROR_WEIGHTS) / 2**depth
        if depth == _MOST_HALVINGS or not error > allowed:
            return []
        middle = (low + high) / 2
        below = halvings(low, middle, probed(low, middle), depth + 1)
        above = halvings(middle, high, probed(middle, high), depth + 1)
        return [*below, middle, *above]

    first = np.array([probed(low, high) for low, high in pairwise(edges)])
    allowed = _TOLERANCE * np.abs(first[np.isfinite(first)]).max(initial=0.0)
    rules = []
    for (low, high), values in zip(pairwise(edges), first, strict=True):
        added = (np.array(halvings(low, high, values, 0)) - low) / (high - low)
        shares = np.union1d(np.linspace(0, 1, parts + 1), added.round(_MOST_HALVINGS))
        sizes, widths = gauss(low + (high - low) * shares, count)
        rules.append((sizes.ravel(), widths.ravel()))
    return rules
