"""The standard method of moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core import Block

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.pbe.method import MOMENTS, Method, Rates, shared
from pyocryst.pbe.seeds import Seeds
from pyocryst.solvers.expressions import Expr


@dataclass(frozen=True)
class SMOM(Method):
    """The standard method of moments (Hulburt and Katz, 1964): exact, with six states and no distribution."""

    @property
    def size(self) -> int:
        return MOMENTS

    def discretise(self, seeds: Seeds) -> np.ndarray:
        return np.array([seeds.moment(k) for k in range(MOMENTS)])

    def nominal(self, number: float, size: float) -> np.ndarray:
        return number * size ** np.arange(MOMENTS)

    def number_and_size(self, states: np.ndarray) -> tuple[float, float]:
        return states[0], states[1] / states[0] if states[0] > 0 else 0.0

    def moments(self, block: Block, states: Sequence[Expr]) -> Sequence[Expr]:
        return states

    def rates(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> Rates:
        (growth,) = shared(block, "growth", [kinetics.growth(0.0)])
        rates = [kinetics.nucleation()] + [k * growth * states[k - 1] for k in range(1, MOMENTS)]
        return Rates(rates, rates[3])
