"""What enters a crystallizer and its jacket."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyocryst import checks
from pyocryst.chemistry.material import Material
from pyocryst.pbe.method import Method
from pyocryst.pbe.seeds import Seeds


@dataclass(frozen=True)
class Slurry:
    """A solution at a temperature (K) and a concentration (kg/kg), with seed crystals or without."""

    temperature: float
    concentration: float | Literal["saturated"] = "saturated"
    seeds: Seeds | None = None

    def __post_init__(self) -> None:
        checks.positive(self, "temperature")
        if self.concentration != "saturated":
            checks.positive(self, "concentration", or_zero=True)

    def solute(self, material: Material) -> float:
        """The concentration as a number."""
        saturated = self.concentration == "saturated"
        return float(material.saturation(self.temperature) if saturated else self.concentration)

    def population(self, method: Method) -> np.ndarray:
        """The seeds as a method's states."""
        return np.zeros(method.size) if self.seeds is None else method.discretise(self.seeds)


@dataclass(frozen=True)
class Coolant:
    """What enters a jacket: its temperature (K), density (kg/m³) and heat capacity (J/(kg K))."""

    temperature: float
    density: float = 1000.0
    heat_capacity: float = 4200.0

    def __post_init__(self) -> None:
        checks.positive(self, "temperature", "density", "heat_capacity")
