"""A Gauss rule as explicit arithmetic on moments, which works on numbers and on Pyomo expressions.

There is no branch and no loop that depends on a value, and any moments give positive sizes and weights.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import factorial, prod
from typing import TypeAlias

from pyomo.core.expr import atan, cos, sin, sqrt

from pyocryst.chemistry.functions import maximum, nonzero, smooth_positive
from pyocryst.pbe.moments.inversion import jacobi_matrix
from pyocryst.solvers.symbolic.expressions import Expr

Keep: TypeAlias = Callable[[list[Expr]], list[Expr]]
"""Names intermediate results that are used more than once. For numbers, `list` will do."""

MARGIN = 1e-7
"""A moment is kept about this fraction above the least value that the lower moments allow."""
_REACH = 10.0
"""No coefficient exceeds this multiple of the largest crystals' size, however wrong the moments are."""
_FEW = 1e-12
_TRACE = 1e-10
_SWEEPS = {1: 0, 2: 1, 3: 4, 4: 5, 5: 6, 6: 6}
"""Sweeps of rotations that bring each size of matrix to rounding error."""


def normalise(moments: Sequence[Expr], smallest: float, keep: Keep) -> tuple[Expr, list[Expr]]:
    """A typical size, and mu1 onwards for one crystal in units of that size.

    A trace of crystals of about the `smallest` size is added. It gives an empty vessel a rule, and keeps the
    rounding error of derivatives by the highest moments in bounds while nuclei have hardly any size.
    """
    top = len(moments) - 1
    (number,) = keep([nonzero(moments[0], _FEW)])
    each = keep([moments[k] / number + _TRACE * factorial(k) * smallest**k for k in range(1, top + 1)])
    (scale,) = keep([abs(each[0]) + nonzero(each[-1], _TRACE * smallest**top) ** (1 / top)])
    return scale, keep([moment / scale**k for k, moment in enumerate(each, 1)])


def continued_fraction(scaled: Sequence[Expr], keep: Keep) -> list[Expr]:
    """The coefficients ζ of realisable moments close to those from `normalise`.

    Moments belong to a distribution of positive sizes when every ζ is positive, and moment n exceeds the least
    value that the lower ones allow by ζ1·…·ζn (Dette and Studden, 1997). So that excess is held above zero, one
    moment after the other.
    """
    zetas = keep([maximum(scaled[0], 0) + _FEW])
    if len(scaled) == 1:
        return zetas
    column = [1.0, zetas[0]]
    (reach,) = keep([_REACH * (1 + abs(scaled[-1]) / nonzero(scaled[-2], 1e-3 * 2.0 ** -len(scaled)))])
    for moment in scaled[1:]:
        (least,) = keep(_next_column(column, [*zetas, 0.0])[-1:])
        (excess,) = keep([least * (smooth_positive(moment / least - 1, 2 * MARGIN) + 1e-3 * MARGIN)])
        (free,) = keep([excess / (reach * prod(zetas) + _FEW * excess)])  # bounded, or its power would overflow
        zetas += keep([reach * free / (1 + free**8) ** (1 / 8)])
        column = keep(_next_column(column, zetas))
    return zetas


def _next_column(column: list[Expr], zetas: list[Expr]) -> list[Expr]:
    """Skibinsky's recursion S[i, n] = S[i, n−1] + ζ[n−i+1]·S[i−1, n], which ends in moment n."""
    found: list[Expr] = [1.0]
    for before, zeta in zip([*column[1:], 0.0], reversed(zetas), strict=True):
        found.append(before + zeta * found[-1])
    return found


def diagonalise(zetas: Sequence[Expr], keep: Keep) -> tuple[list[Expr], list[Expr]]:
    """The sizes, in no order, and their shares of the number, by a fixed sequence of Jacobi rotations.

    Unlike roots of the polynomial, rotations keep the shares positive with a sum of 1 where sizes coincide.
    """
    sizes, squares = jacobi_matrix(zetas)
    n = len(sizes)
    # Row n is the first row of the eigenvectors, which turns like the others.
    entry: dict[frozenset[int], Expr] = {frozenset(pair): 0.0 for pair in combinations(range(n + 1), 2)}
    entry |= {frozenset((i, i + 1)): root for i, root in enumerate(keep([sqrt(square) for square in squares]))}
    entry[frozenset((0, n))] = 1.0
    for p, q in _SWEEPS[n] * list(combinations(range(n), 2)):
        coupling, entry[frozenset((p, q))] = entry[frozenset((p, q))], 0.0
        # A symmetric distribution has equal diagonal entries; the offset keeps the divisor from being zero.
        (angle,) = keep([atan(2 * coupling / (sizes[p] - (1 - 1e-11) * sizes[q])) / 2])
        c, s = keep([cos(angle), sin(angle)])
        shift = s / c * coupling
        rows = [(frozenset((r, p)), frozenset((r, q))) for r in range(n + 1) if r not in (p, q)]
        turned = {i: c * entry[i] + s * entry[j] for i, j in rows} | {j: c * entry[j] - s * entry[i] for i, j in rows}
        sizes[p], sizes[q], *values = keep([sizes[p] + shift, sizes[q] - shift, *turned.values()])
        entry.update(zip(turned, values, strict=True))
    return sizes, [entry[frozenset((i, n))] ** 2 for i in range(n)]
