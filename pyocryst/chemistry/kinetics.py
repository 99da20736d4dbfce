"""A material's rates at one state of the liquid."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyocryst.chemistry.functions import SUPERSATURATION_ROUNDING, maximum, nonzero, smooth_positive
from pyocryst.chemistry.material import Material


def supersaturation(concentration: Any, saturation: Any) -> Any:
    """Relative supersaturation, negative below saturation."""
    return concentration / nonzero(saturation) - 1


class Kinetics:
    """Rates in SI from numbers, arrays or Pyomo expressions without units. Every method calls these."""

    def __init__(
        self,
        material: Material,
        temperature: Any,
        concentration: Any,
        moments: Sequence[Any],
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._laws = material.laws
        saturation = material.saturation(temperature, parameters)
        self._values = {
            **(parameters or material.parameters),
            **{f"mu{k}": moments[k] for k in range(4)},
            "T": temperature,
            "c": concentration,
            "c_sat": saturation,
            "S": smooth_positive(supersaturation(concentration, saturation), SUPERSATURATION_ROUNDING),
        }
        self._size_independent: dict[str, Any] = {}

    def growth(self, size: Any) -> Any:
        """m/s, at a size in m."""
        return self._rate("growth", L=size)

    def nucleation(self) -> Any:
        """Nuclei per m³ and second."""
        return self._rate("nucleation")

    def _rate(self, name: str, **sizes: Any) -> Any:
        law = self._laws.get(name)
        if law is None:
            return 0.0
        if name in self._size_independent:
            return self._size_independent[name]
        rate = law({**self._values, **sizes})
        if "c" in law.names:  # a driving force such as c - c_sat changes sign, which S never does
            rate = maximum(rate, 0)
        if law.names.isdisjoint(sizes):
            self._size_independent[name] = rate
        return rate
