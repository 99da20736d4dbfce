"""What a crystallizer needs from a population balance method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pyomo.core import Block, Expression

from pyocryst import checks
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.material import Material
from pyocryst.errors import InputError
from pyocryst.pbe.distribution import Distribution
from pyocryst.pbe.seeds import Seeds
from pyocryst.solvers.expressions import Expr

MOMENTS = 6
"""Every method offers mu0 to mu5."""


@dataclass(frozen=True)
class Rates:
    """What the crystals do in a closed vessel, per second."""

    states: Sequence[Expr]
    deposition: Expr
    """The rise of the crystals' volume moment (mu3, on length) that the solution pays for."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to represent crystals by states that are linear in the distribution, so that streams mix them.

    A method writes the equations of one place at one instant, in SI and without Pyomo units. The crystallizer
    repeats them over time and space, and adds transport.
    """

    coordinate: Literal["length", "volume"] = "length"
    """What a size is. Crystallizers use length; `solve_pbe` sets this from its problem."""
    weighting: Literal["volume", "number"] = "volume"
    """What d10, d50 and d90 are quantiles of."""

    FIGURES: ClassVar[tuple[str, ...]] = ()
    """The names that `figures` gives."""
    STOCHASTIC: ClassVar[bool] = False
    """Whether the method needs particles beside its equations, so that only a Plant can run it."""

    def __post_init__(self) -> None:
        checks.one_of(self, "coordinate", ("length", "volume"))
        checks.one_of(self, "weighting", ("volume", "number"))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Method":
        return self  # immutable, and Pyomo copies a unit's configuration

    @property
    def exponent(self) -> int:
        """The power of the size that is conserved when crystals join or break."""
        return 3 if self.coordinate == "length" else 1

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of states."""

    def check(self, material: Material) -> None:  # noqa: B027 - most methods carry everything
        """Refuse kinetics that the method cannot carry, and say what to use."""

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

    def figures(self, block: Block, states: Sequence[Expr]) -> Mapping[str, Expr]:
        """Signals beyond the moments, such as the quantiles."""
        return {}

    def start(self, block: Block, states: np.ndarray) -> None:  # noqa: B027 - most methods add no variables
        """Give the variables that the method added to a block values, and scaling factors, that fit these states."""

    def distribution(self, block: Block, states: np.ndarray) -> Distribution | None:
        """The distribution behind these states, if the method keeps one."""
        return None

    def build(
        self, block: Block, states: Sequence[Expr], kinetics: Callable[[Sequence[Expr]], Kinetics]
    ) -> tuple[list[Expr], Rates, Mapping[str, Expr]]:
        """The moments, rates and figures of one place. `kinetics` makes the rate laws from the moments."""
        moments = shared(block, "moment", self.moments(block, states))
        return moments, self.rates(block, states, kinetics(moments)), self.figures(block, states)


def stochastic_units(model: Block) -> list[Any]:
    """The units of a model that hold a stochastic method."""
    units = (block for block in model.block_data_objects(active=True) if hasattr(block, "slurries"))
    return [unit for unit in units if unit.config.pbe.STOCHASTIC]


def refuse_stochastic(model: Block, remedy: str) -> None:
    """Keep a stochastic method out of an NLP."""
    for unit in stochastic_units(model):
        raise InputError(f"{unit.name}: Monte Carlo has no equations for an NLP; {remedy}")


def shared(block: Block, name: str, values: Sequence[Any]) -> list[Expr]:
    """Name some expressions, so that solvers evaluate each once however many equations use it."""
    block.add_component(name, Expression(range(len(values)), initialize=dict(enumerate(values))))
    return list(block.component(name).values())
