"""What a crystallizer needs from a population balance method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, Expression

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.pbe.seeds import Seeds
from pyocryst.solvers.expressions import Expr

MOMENTS = 6
"""Every method offers mu0 to mu5."""


@dataclass(frozen=True)
class Rates:
    """What the crystals do in a closed vessel, per second."""

    states: Sequence[Expr]
    deposition: Expr
    """The rise of mu3 that the solution pays for."""


class Method(ABC):
    """A way to represent crystals by states that are linear in the distribution, so that streams mix them.

    A method writes the equations of one place at one instant, in SI and without Pyomo units. The crystallizer
    repeats them over time and space, and adds transport.
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of states."""

    @abstractmethod
    def discretise(self, seeds: Seeds) -> np.ndarray:
        """The states of a distribution."""

    @abstractmethod
    def nominal(self, number: float, size: float) -> np.ndarray:
        """The magnitude of each state with about `number` crystals per m³ of about `size` m."""

    @abstractmethod
    def number_and_size(self, states: np.ndarray) -> tuple[float, float]:
        """The crystals per m³ that some states stand for, and their mean size in m (zero if there are none)."""

    @abstractmethod
    def moments(self, block: Block, states: Sequence[Expr]) -> Sequence[Expr]:
        """mu0 to mu5. Called first; it may add variables and constraints to the block."""

    @abstractmethod
    def rates(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> Rates:
        """The change of the states by the material's kinetics."""


def shared(block: Block, name: str, values: Sequence[Any]) -> list[Expr]:
    """Name some expressions, so that solvers evaluate each once however many equations use it."""
    block.add_component(name, Expression(range(len(values)), initialize=dict(enumerate(values))))
    return list(block.component(name).values())
