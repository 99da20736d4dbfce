"""What enters a crystallizer and its jacket."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyocryst import checks
from pyocryst.chemistry.material import Material
from pyocryst.pbe.method import Method, states_of
from pyocryst.pbe.seeds import Seeds, check_seeds


@dataclass(frozen=True)
class Slurry:
    """A solution with seed crystals or without.

    Attributes:
        temperature: K.
        concentration: kg solute per kg solvent, or "saturated".
        seeds: The crystals in it, or None.
    """

    temperature: float
    concentration: float | Literal["saturated"] = "saturated"
    seeds: Seeds | None = None

    def __post_init__(self) -> None:
        checks.positive(self, "temperature")
        check_seeds(self, "seeds")
        if self.concentration != "saturated":
            checks.positive(self, "concentration", or_zero=True)

    def solute(self, material: Material) -> float:
        """The concentration as a number, kg/kg."""
        saturated = self.concentration == "saturated"
        return float(material.saturation(self.temperature) if saturated else self.concentration)

    def population(self, method: Method) -> np.ndarray:
        """The seeds as a method's states."""
        return states_of(method, self.seeds)


@dataclass(frozen=True)
class Coolant:
    """What enters a jacket.

    Attributes:
        temperature: K.
        density: kg/m³.
        heat_capacity: J/(kg K).
    """

    temperature: float
    density: float = 1000.0
    heat_capacity: float = 4200.0

    def __post_init__(self) -> None:
        checks.positive(self, "temperature", "density", "heat_capacity")
