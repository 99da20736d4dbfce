"""Growth dispersion, ∂/∂L (D·∂n/∂L), in the moments. No crystal diffuses through size zero, so by parts

d mu_k/dt = k·∫ ((k − 1)·L^(k−2)·D + L^(k−1)·dD/dL)·n dL, and mu1 also gains D(0)·n(0).
"""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import Block

from pyocryst.chemistry.functions import nonzero, sqrt
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.pbe.method import shared
from pyocryst.solvers.symbolic.expressions import Expr

_STEP = 1e-4
"""Of the central difference that gives dD/dL, over the size."""
_FEW, _TINY = 1e-6, 1e-9
"""A number per m³ and a size in m, which give an empty vessel a decay length."""


def dispersion_slope(kinetics: Kinetics, size: Any) -> Any:
    """dD/dL at a size above zero, m/s."""
    if not kinetics.material.depends_on_size("growth_dispersion"):
        return 0.0
    return (kinetics.dispersion((1 + _STEP) * size) - kinetics.dispersion((1 - _STEP) * size)) / (2 * _STEP * size)


def dispersion_rates(
    block: Block, kinetics: Kinetics, count: int, of_value: Callable[[int], Expr], of_slope: Callable[[int], Expr]
) -> list[Expr]:
    """The change of the first `count` moments, where `of_value(k)` is ∫ L^k·D·n dL, and `of_slope(k)` that of dD/dL."""
    higher = [k * ((k - 1) * of_value(k - 2) + of_slope(k - 1)) for k in range(2, count)]
    return [0.0, of_slope(0) + _at_size_zero(block, kinetics), *higher]


def _at_size_zero(block: Block, kinetics: Kinetics) -> Expr:
    """D(0)·n(0), which the moments do not hold. Nuclei enter as B = G·n − D·∂n/∂L, and n is taken to fall as exp(−L/λ).

    That is exact in a steady MSMPR, and to first order in D otherwise. Seeds are taken to keep clear of size zero.
    """
    if not kinetics.material.has("nucleation"):
        return 0.0
    mu: Sequence[Expr] = block.moment
    decay_length = sqrt(nonzero(mu[2], _FEW * _TINY**2) / (2 * nonzero(mu[0], _FEW)))
    D, length = shared(block, "at_size_zero", [kinetics.dispersion(0.0), decay_length])
    return kinetics.nucleation() * D * length / nonzero(kinetics.growth(0.0) * length + D, 1e-40)
