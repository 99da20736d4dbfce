"""The plans from which a multistart begins."""

import numpy as np

from pyocryst.control.inputs.input_bounds import InputBounds

SHARES = (1 / 4, 1 / 16, 1)
"""Of the way from the last inputs. The useful part of a range is often small, so they span an order of magnitude."""
SPREAD = 2
"""How many plans head for other points than the middle of the ranges."""


def start_plans(bounds: InputBounds, last: np.ndarray, sizes: np.ndarray, samples: int) -> list[np.ndarray]:
    """Plans that each go to one level and stay there, within the bounds, rate limits and relations.

    One holds the `last` inputs, three head for the middle of the ranges, and the others for the next points of a
    low-discrepancy sequence. A side without a bound is taken to lie an input's size away.
    """
    low = np.where(np.isfinite(bounds.low), bounds.low, np.fmin(last, bounds.high) - sizes)
    high = np.where(np.isfinite(bounds.high), bounds.high, np.fmax(last, bounds.low) + sizes)
    middle, *others = (low + point * (high - low) for point in _spread_points(1 + SPREAD, last.size))
    levels = [last, *(last + share * (middle - last) for share in SHARES), *others]
    plans: dict[bytes, np.ndarray] = {}
    for level in levels:
        rows = [last]
        for k in range(samples):
            rows.append(bounds.admissible(level, rows[-1], k))
        plans.setdefault(np.array(rows[1:]).tobytes(), np.array(rows[1:]))
    return list(plans.values())


def _spread_points(count: int, dimension: int) -> np.ndarray:
    """A Kronecker sequence in the unit cube, from its centre: the fractional parts of ½ + n·α.

    α holds the powers of 1/φ, where φ^(dimension + 1) = φ + 1. In one dimension, φ is the golden ratio.
    """
    ratio = 2.0
    for _ in range(50):  # a fixed-point iteration for φ, which gains at least one bit each time
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
