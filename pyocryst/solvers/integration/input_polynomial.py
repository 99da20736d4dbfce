"""Inputs that vary over an interval, as polynomials through their values at Chebyshev points.

An array of inputs with one dimension holds over the interval. One with two has a row for each point, the first at the
start and the last at the end, so two rows are a straight line. Interpolation at these points is well conditioned at
any degree (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

from math import prod
from typing import Any

import numpy as np


def chebyshev_points(count: int) -> np.ndarray:
    """As shares of the interval, from 0 to 1."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def interpolate(rows: Any, share: Any) -> Any:
    """Lagrange's formula, on numbers or CasADi symbols. An input that is equal in all rows stays exact."""
    points, value = chebyshev_points(len(rows)).tolist(), rows[0]
    for point, row in zip(points[1:], rows[1:], strict=True):
        weight = prod((share - other) / (point - other) for other in points if other != point)
        value = value + weight * (row - rows[0])
    return value


def part(inputs: np.ndarray, first: float, last: float) -> np.ndarray:
    """The inputs between two shares of their interval."""
    if inputs.ndim == 1:
        return inputs
    return interpolate(inputs, first + (last - first) * chebyshev_points(len(inputs))[:, None])


def at_start(inputs: np.ndarray) -> np.ndarray:
    """The inputs at the start of their interval."""
    return inputs if inputs.ndim == 1 else inputs[0]


def at_end(inputs: np.ndarray) -> np.ndarray:
    """The inputs at the end of their interval."""
    return inputs if inputs.ndim == 1 else inputs[-1]
