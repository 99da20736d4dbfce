"""Growth dispersion as a random walk: dL = (G + dD/dL)·dt + sqrt(2·D)·dW, reflected at size zero."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.errors import ComputationError
from pyocryst.pbe.moments.dispersion import dispersion_slope
from pyocryst.pbe.monte_carlo.particles import Particles

_IRRATIONAL = np.array([[(5**0.5 - 1) / 2], [2**0.5 - 1]])
"""Multiples of these, less their whole parts, cover the unit square evenly among neighbouring particles."""


def walked(
    particles: Particles,
    kinetics: Kinetics,
    duration: float | np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
    random: Generator,
) -> Particles:
    """After growth and dispersion. `gain` gives what growth alone adds to each size in that time.

    Each particle becomes two, which take opposite random steps, so that the mean size has no noise. The lowest point
    of a path is drawn as that of a Brownian bridge, which makes the reflection exact for constant rates.
    """
    sizes = particles.sizes
    levels = ((random.random((2, 1)) + np.arange(sizes.size) * _IRRATIONAL) % 1).clip(1e-12, 1 - 1e-12)
    halfway = np.maximum(sizes + gain(sizes) / 2, 1e-30)
    with np.errstate(all="ignore"):
        variance = 2 * kinetics.dispersion(halfway) * duration
        drift = dispersion_slope(kinetics, halfway) * duration
    if not (np.all(variance >= 0) and np.isfinite(variance + drift).all()):
        raise ComputationError("growth_dispersion is negative or undefined at some size; check that law")
    both = Particles(particles.exponent)
    for sign in (1, -1):
        noise = sign * np.sqrt(variance) * ndtri(levels[0])
        growth = gain(np.abs(sizes + noise / 2))
        change = growth + drift + noise
        lowest = sizes + (change - np.sqrt(change**2 - 2 * variance * np.log(levels[1]))) / 2
        push = np.maximum(-lowest, 0.0)
        # Reflection pushes at the rate D·n(0), and dissolving crystals vanish there at the rate |G|·n(0).
        survival = np.exp(2 * np.minimum(growth, 0.0) * push / np.maximum(variance, 1e-100))
        both += Particles(particles.exponent, (sizes + change + push).clip(0), particles.weights * survival / 2)
    return both[both.weights > 0]
