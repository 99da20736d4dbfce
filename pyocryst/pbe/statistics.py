"""Figures that summarise a distribution."""

from collections.abc import Sequence
from typing import Any

from pyocryst.chemistry.functions import nonzero, smooth_positive, sqrt

_SMALL = 1e-6
_FEW = 1e-6
"""A millionth of a one-micron crystal per m³ is added to divisors, so that an empty vessel gives zeros."""


def mean_size(mu: Sequence[Any]) -> Any:
    """L43, the volume-weighted mean size."""
    return mu[4] / nonzero(mu[3], _FEW * _SMALL**3)


def variation(mu: Sequence[Any]) -> Any:
    """CV, the volume-weighted standard deviation over the mean: sqrt(mu5 mu3 / mu4² − 1)."""
    divisor = nonzero(mu[4], _FEW * _SMALL**4)
    return sqrt(smooth_positive((mu[5] / divisor) * (mu[3] / divisor) - (mu[4] / divisor) ** 2, 1e-14))
