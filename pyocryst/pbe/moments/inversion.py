"""Gauss rules from moments, in numbers: N sizes and weights that reproduce mu0 to mu_2N−1."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyocryst.errors import ComputationError, InputError

_RESOLVED = 1e-12
"""The part of a moment that the lower ones must leave unexplained for it to carry more than rounding error."""


class Rule(NamedTuple):
    """Sizes in rising order, and the number of crystals at each."""

    abscissas: np.ndarray
    weights: np.ndarray

    def moment(self, k: int) -> float:
        """The k-th moment of the rule."""
        return float(self.weights @ self.abscissas**k)


def jacobi_matrix(zetas: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The diagonal and the squared off-diagonal, from the continued fraction's coefficients ζ1 to ζ_2N−1."""
    pairs = list(zip(zetas[:-1:2], zetas[1::2], zetas[2::2], strict=True))
    return [zetas[0], *(even + after for _, even, after in pairs)], [before * even for before, even, _ in pairs]


def golub_welsch(diagonal: ArrayLike, squares: ArrayLike) -> Rule:
    """The rule of total weight 1: the eigenvalues, and the squared first entries of the eigenvectors."""
    if not (np.isfinite(diagonal).all() and np.isfinite(squares).all() and (np.asarray(squares) > 0).all()):
        raise ComputationError("no distribution with that many sizes has these moments; use fewer, or call invert")
    values, vectors = np.linalg.eigh(np.diag(np.asarray(diagonal)) + np.diag(np.sqrt(squares), -1))
    return Rule(values, vectors[0] ** 2)


def product_difference(moments: ArrayLike) -> Rule:
    """Gordon's (1968) product-difference algorithm. Its products underflow with many or close sizes."""
    scaled, number, mean = _scaled(moments)
    before, column = np.eye(scaled.size + 1)[0], np.append(scaled * (-1.0) ** np.arange(scaled.size), 0.0)
    zetas = []
    with np.errstate(all="ignore"):
        for _ in range(scaled.size - 1):
            after = np.append(column[0] * before[1:] - before[0] * column[1:], 0.0)
            zetas.append(after[0] / (column[0] * before[0]))
            before, column = column, after
        sizes, shares = golub_welsch(*jacobi_matrix(zetas))
    return Rule(mean * sizes, number * shares)


def wheeler(moments: ArrayLike) -> Rule:
    """Wheeler's (1974) algorithm, which stays in range where product-difference does not."""
    scaled, number, mean = _scaled(moments)
    before, row = np.zeros_like(scaled), scaled
    diagonal, squares = [row[1]], [0.0]
    with np.errstate(all="ignore"):
        for k in range(1, scaled.size // 2):
            before, row = row, np.roll(row, -1) - diagonal[-1] * row - squares[-1] * before
            diagonal.append(row[k + 1] / row[k] - before[k] / before[k - 1])
            squares.append(row[k] / before[k - 1])
    sizes, shares = golub_welsch(diagonal, squares[1:])
    return Rule(mean * sizes, number * shares)


@np.errstate(all="ignore")  # a rule that overflows misses the moments, and is dropped
def invert(moments: ArrayLike) -> Rule:
    """The rule with the most sizes that the moments support: fewer if they are narrow or unrealisable, or none.

    It adds one size at a time, by product-difference or else by Wheeler's algorithm, while the moments are met.
    """
    given, best = _paired(moments), Rule(np.empty(0), np.empty(0))
    for count in range(2, given.size + 1, 2):
        if not given[count - 2] - best.moment(count - 2) > _RESOLVED * abs(given[count - 2]):
            break
        found = _first_that_fits(given[:count])
        if found is None:
            break
        best = found
    return best


def _first_that_fits(moments: np.ndarray) -> Rule | None:
    for algorithm in (product_difference, wheeler):
        try:
            sizes, weights = algorithm(moments)
        except ComputationError:
            continue
        rule = Rule(np.fmax(sizes, 0.0), weights)  # a size that is truly negative then misses the moments
        if np.allclose([rule.moment(k) for k in range(moments.size)], moments, rtol=1e-10, atol=0.0):
            return rule
    return None


def _paired(moments: ArrayLike) -> np.ndarray:
    given = np.asarray(moments, dtype=float)
    if given.ndim != 1 or given.size == 0 or given.size % 2 or not np.isfinite(given).all():
        raise InputError("moments: each size takes two; give an even number of finite moments, from mu0 on")
    return given


def _scaled(moments: ArrayLike) -> tuple[np.ndarray, float, float]:
    """The moments of one crystal in units of the mean size, the number, and that size."""
    given = _paired(moments)
    if given[0] <= 0:
        raise ComputationError("mu0 is not above zero, so there are no sizes to find; call invert")
    mean = abs(given[1] / given[0]) or 1.0
    return given / given[0] / mean ** np.arange(given.size), given[0], mean
