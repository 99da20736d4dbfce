"""The pieces of a broken crystal, which follow a power law.

A break gives g·z^(g−2) dz pieces with the share z of the parent's volume. They have its whole volume, and number
N = g / (g − 1) on average, so g = N / (N − 1). With N = 2 every split of the volume is equally likely.
"""

import numpy as np
from numpy.random import Generator


def number_exponent(fragments: float) -> float:
    """g − 1: the pieces below the share z of the parent's volume number N·z^(g−1)."""
    return 1 / (fragments - 1)


def moment_gain(fragments: float, k: int, exponent: int) -> float:
    """The rise of L^k in one break, over the parent's. The volume is L to the `exponent`."""
    return (exponent - k) / (exponent * number_exponent(fragments) + k)


def draw_pieces(fragments: float, uniform: np.ndarray, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two sizes of piece for each break: their shares of the parent's volume, and how many there are of each.

    Both results have two rows and a column for each `uniform` number. Every break keeps the volume and gives exactly
    N pieces. Sizes z1 < 1/N < z2 are drawn from the power law and accepted in proportion to z2 − z1, which makes the
    mean of many breaks that law.
    """
    if fragments == 2:
        return np.array([1 - uniform, uniform]), np.ones((2, uniform.size))
    power, mean = number_exponent(fragments), 1 / fragments
    below_mean, widest = mean**power, 1 - 1e-9 ** (1 / power)
    small, large = np.empty((2, 0))
    while small.size < uniform.size:
        first, second, acceptance = random.random((3, 4 * uniform.size + 32))
        lower, upper = (first * below_mean) ** (1 / power), (1 - second * (1 - below_mean)) ** (1 / power)
        accepted = acceptance * widest < upper - lower
        small, large = np.append(small, lower[accepted]), np.append(large, upper[accepted])
    small, large = small[: uniform.size], large[: uniform.size]
    return np.array([large, small]), fragments * np.array([mean - small, large - mean]) / (large - small)
