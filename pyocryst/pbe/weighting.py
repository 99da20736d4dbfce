"""Quadrature of a weight on size, such as a classifier's grade efficiency, which may jump inside a class."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from pyomo.core import Param, value
from pyomo.core.expr.numeric_expr import AbsExpression, DivisionExpression, NPV_SumExpression, SumExpression

from pyocryst.chemistry.functions import maximum, nonzero
from pyocryst.pbe.method import Weight
from pyocryst.solvers.symbolic.expressions import Expr, Fold, leaves, rebuild

_TOLERANCE = 1e-4
"""The error allowed in a class's mean weight, over the largest weight on the grid."""
_MOST_HALVINGS = 12
# Simpson's rule less the two-point Gauss rule, on [0, 1]. It is zero for a cubic, and at least a sixth of any one
# jump. The ends lie just inside, so that a cut on an edge needs no halving, and no law is asked for size zero.
_PROBES = np.array([1e-9, (1 - 3**-0.5) / 2, 1 / 2, (1 + 3**-0.5) / 2, 1 - 1e-9])
_ERROR_WEIGHTS = np.array([1 / 6, -1 / 2, 2 / 3, -1 / 2, 1 / 6])


class ClassRule(NamedTuple):
    """Sizes in one class, the width that each stands for, and the weight there."""

    sizes: np.ndarray
    widths: np.ndarray
    weights: list[Expr]


def gauss(cuts: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights, along a new last axis, for each interval between neighbouring cuts."""
    points, weights = legendre.leggauss(count)
    half = np.diff(cuts)[..., None] / 2
    return cuts[..., :-1, None] + half * (points + 1), half * weights


def class_rules(weight: Weight, edges: Sequence[float], parts: int, count: int) -> list[ClassRule]:
    """For each class, a composite Gauss rule with `count` points in each piece.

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
    general, any_size = _at_any_size(weight)
    has_moving_cut, rules = _has_moving_cut(general, any_size), []
    for (low, high), values in zip(pairwise(edges), first, strict=True):
        added = (np.array(halvings(low, high, values, 0)) - low) / (high - low)
        shares = np.union1d(np.linspace(0, 1, parts + 1), added.round(_MOST_HALVINGS))
        sizes, widths = (x.ravel() for x in gauss(low + (high - low) * shares, count))
        if has_moving_cut:
            bounds = low + np.cumsum([1e-9 * widths[0], *widths])
            weights = _with_mean_steps(general, any_size, sizes.tolist(), bounds.tolist())
        else:
            weights = [weight(size) for size in sizes.tolist()]
        rules.append(ClassRule(sizes, widths, weights))
    return rules


def weights_near(weight: Weight, sizes: Sequence[Expr], reach: Expr) -> list[Expr]:
    """A weight at some sizes, with each `step` in it replaced by its mean from `reach` below to `reach` above."""
    general, any_size = _at_any_size(weight)
    bounds = [[nonzero(maximum(size - reach, 0)), size + reach] for size in sizes]
    return [_with_mean_steps(general, any_size, [size], ends)[0] for size, ends in zip(sizes, bounds, strict=True)]


def _at_any_size(weight: Weight) -> tuple[Expr, Param]:
    """The weight as an expression, and what stands for the size in it."""
    any_size = Param(initialize=1e-4, mutable=True)
    any_size.construct()
    return weight(any_size), any_size


def _sign_argument(node: Any) -> Expr | None:
    """x, if a node is x / (|x| + a trace), the sign from which `step` is made."""
    if not isinstance(node, DivisionExpression):
        return None
    x, divisor = node.args
    if isinstance(divisor, SumExpression | NPV_SumExpression) and divisor.nargs() == 2:
        size, trace = divisor.args
        if isinstance(size, AbsExpression) and size.args[0] is x and isinstance(trace, float) and trace == nonzero(0.0):
            return x
    return None


def _has_moving_cut(general: Expr, any_size: Param) -> bool:
    """Whether a weight has a `step` of the size together with variables, such as a cut size that is fitted."""
    arguments: list[Expr] = []
    Fold[None](lambda _: None, lambda _: None, lambda node, _: arguments.append(_sign_argument(node)))(general)
    used = [leaves([argument]) for argument in arguments if argument is not None]
    return any(len(found) > 1 and any(leaf is any_size for leaf in found) for found in used)


def _with_mean_steps(general: Expr, any_size: Param, sizes: list[Expr], bounds: list[Expr]) -> list[Expr]:
    """A weight at some sizes, with each `step` replaced by its mean between the bounds around that size.

    A step at a few sizes would be a staircase in its cut, and give a solver no slope to follow.
    """
    count, points = len(sizes), [*sizes, *bounds]

    def combine(node: Any, args: list[list[Expr] | None]) -> list[Expr] | None:
        """The node at each of the points, or None if it does not depend on the size."""
        if not any(args):
            return None
        columns = [new or [old] * len(points) for new, old in zip(args, node.args, strict=True)]
        found = [rebuild(node, list(row)) for row in zip(*columns, strict=True)]
        if (argument := _sign_argument(node)) is not None:
            at_bounds = at_points(argument) or []
            found[:count] = [(a + b) / nonzero(abs(a) + abs(b)) for a, b in pairwise(at_bounds[count:])]
        return found

    at_points = Fold[list[Expr] | None](lambda _: None, lambda leaf: points if leaf is any_size else None, combine)
    return (at_points(general) or [general] * count)[:count]
