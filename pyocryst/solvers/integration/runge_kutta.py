"""One step of an explicit Runge-Kutta method, on NumPy arrays or CasADi symbols.

    k_i = f(x + h·Σ_j a_ij·k_j, c_i),   c_i = Σ_j a_ij,   x⁺ = x + h·Σ_i b_i·k_i

`rates(x, c)` is f. Its second argument is the share of the step that has passed, for inputs that vary along it.
"""

from collections.abc import Callable, Sequence
from typing import Any

Rates = Callable[[Any, float], Any]

# Butcher tableaus: the rows of a, and then b.
_CLASSICAL = ((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6))
_DORMAND_PRINCE = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_DORMAND_PRINCE_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def rk4_step(rates: Rates, x: Any, h: Any, slope: Any = None) -> Any:
    """The classical method of fourth order. `slope` is the rate at x, if that is known already."""
    return _step(_CLASSICAL, rates, x, h, rates(x, 0.0) if slope is None else slope)[0]


def dormand_prince_step(rates: Rates, x: Any, h: Any) -> tuple[Any, Any]:
    """The fifth-order solution of Dormand and Prince (1980), and its distance from their fourth-order one."""
    end, slopes = _step(_DORMAND_PRINCE, rates, x, h, rates(x, 0.0))
    return end, _increment(_DORMAND_PRINCE_ERROR, [*slopes, rates(end, 1.0)], h)


def _step(tableau: Sequence[Sequence[float]], rates: Rates, x: Any, h: Any, slope: Any) -> tuple[Any, list[Any]]:
    slopes = [slope]
    for row in tableau[:-1]:
        slopes.append(rates(x + _increment(row, slopes, h), sum(row)))
    return x + _increment(tableau[-1], slopes, h), slopes


def _increment(weights: Sequence[float], slopes: Sequence[Any], h: Any) -> Any:
    first, *rest = (h * weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)
    return sum(rest, first)
