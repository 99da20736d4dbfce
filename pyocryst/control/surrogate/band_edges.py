"""A surrogate's bands along a plan, for the paths of a tree and for chance constraints."""

import numpy as np

from pyocryst.surrogates.surrogate import Surrogate

BANDS = "bands"
"""The disturbance that moves every predicted output to the lower edge of its band at −1, and to the upper at 1."""


def spreads(surrogate: Surrogate, y: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The one-step spreads along a forecast, which starts with the measured rows. By step, side and output."""
    low, high = np.array([(signal.low, signal.high) for signal in surrogate.outputs]).T
    clipped = np.nan_to_num(y).clip(2 * low - high, 2 * high - low)  # a forecast that has run away says no more
    return surrogate.spread(surrogate.windows(clipped, u))


def shifts(surrogate: Surrogate, spread: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How far each output is moved at each step, for the disturbance's value there.

    The first step has the one-step band. Later ones have the free-run band, which allows for earlier errors
    building up, so the shifts are not fed back into the dynamics.
    """
    assert surrogate.bands is not None
    widths = spread.copy()
    ranges = [signal.high - signal.low for signal in surrogate.outputs]
    widths[1:] = np.fmax(spread, np.fmin(surrogate.bands.free_run(spread), ranges)[:, None])[1:]
    return edges[:, None] * widths[np.arange(len(edges)), (edges > 0).astype(int)]


def margin(surrogate: Surrogate, spread: np.ndarray, output: int, sign: int, probability: float, gain: float) -> float:
    """What sign·error stays under with this probability, given one step's spread.

    The bias correction takes out an error that lasts, but adds gain/(2 − gain) to the variance of one that does not.
    """
    assert surrogate.bands is not None
    side = int(sign > 0)
    return float(surrogate.bands.tail(side, output, probability) * spread[side, output] * np.sqrt(2 / (2 - gain)))
