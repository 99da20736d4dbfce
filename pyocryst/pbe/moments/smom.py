"""The standard method of moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core import Block, ConcreteModel, Var
from pyomo.core.expr import polynomial_degree

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.material import Material
from pyocryst.errors import InputError
from pyocryst.pbe.method import MOMENTS, Method, Rates, shared
from pyocryst.pbe.seeds import Seeds
from pyocryst.solvers.symbolic.expressions import Expr

_PROBE = 2.0**-14
"""A size, 61 µm, at which the slope of a linear law is read. Far larger ones could meet the law's clip at zero."""


@dataclass(frozen=True)
class MomentMethod(Method):
    """A method whose states are the moments from mu0 onwards."""

    def discretise(self, seeds: Seeds) -> np.ndarray:
        return np.array([seeds.moment(k) for k in range(self.size)])

    def nominal(self, number: float, size: float) -> np.ndarray:
        return number * size ** np.arange(self.size)

    def number_and_size(self, states: np.ndarray) -> tuple[float, float]:
        return states[0], states[1] / states[0] if states[0] > 0 else 0.0


@dataclass(frozen=True)
class SMOM(MomentMethod):
    """The standard method of moments: exact, with mu0 to mu5 as its states and no distribution.

    It carries nucleation, and growth that is independent of size or linear in it (Hulburt and Katz, 1964).
    """

    @property
    def size(self) -> int:
        return MOMENTS

    def check(self, material: Material) -> None:
        unclosed = [law for law in ("agglomeration", "breakage", "dissolution") if material.has(law)]
        if not growth_closes(material, self.exponent):
            unclosed.append("growth that is not linear in size")
        if unclosed:
            raise InputError(
                f'SMOM does not close with {" or ".join(unclosed)}; set pbe.method = "qmom" or "finite-volume"'
            )

    def moments(self, block: Block, states: Sequence[Expr]) -> Sequence[Expr]:
        return states

    def rates(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> Rates:
        rates = [kinetics.nucleation(), *linear_growth(block, states, kinetics)]
        return Rates(rates, rates[self.exponent])


def growth_closes(material: Material, exponent: int) -> bool:
    """Whether growth is at most linear in size, whatever the liquid and the parameters are."""
    if not material.depends_on_size("growth"):
        return True
    law, m = material.laws["growth"], ConcreteModel()
    # No whole numbers, so that a parameter in an exponent does not pass for the value it has now. They fall
    # in alphabetical order, which keeps c above c_sat.
    others = {name: 0.91 * 0.97**i for i, name in enumerate(sorted(law.names))}
    m.size = Var()
    return polynomial_degree(law({**others, "L": m.size, "v": m.size**exponent})) in (0, 1)


def linear_growth(block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
    """d mu_k/dt = k·(g0·mu_k−1 + g1·mu_k) for G = g0 + g1·L, from k = 1."""
    (growth,) = shared(block, "growth", [kinetics.growth(0.0)])
    rates = [k * growth * states[k - 1] for k in range(1, len(states))]
    if not kinetics.material.depends_on_size("growth"):
        return rates
    (slope,) = shared(block, "growth_slope", [(kinetics.growth(_PROBE) - growth) / _PROBE])
    return [rate + k * slope * states[k] for k, rate in enumerate(rates, 1)]
