"""A material's rates at one state of the liquid."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyocryst.chemistry.functions import SUPERSATURATION_ROUNDING, maximum, nonzero, power, smooth_positive, sqrt
from pyocryst.chemistry.material import Material


def supersaturation(concentration: Any, saturation: Any) -> Any:
    """Relative supersaturation, negative below saturation."""
    return concentration / nonzero(saturation) - 1


class Kinetics:
    """A material's rates at one state of the liquid, as `Method.rates` receives them.

    Arguments and results are in SI: numbers, arrays or Pyomo expressions without units. A law that the material lacks
    gives 0.0, and one that does not depend on size gives one scalar, whatever the sizes.

    Args:
        material: The Material, which stays as the attribute `material`.
        temperature: K.
        concentration: kg solute per kg solvent.
        moments: mu0 to mu3 or more, in m^k per m³.
        parameters: Values that replace those of the material's parameters.
        exponent: 3 if sizes are lengths in m. With 1 they are volumes, which a law knows as both `L` and `v`.
    """

    def __init__(
        self,
        material: Material,
        temperature: Any,
        concentration: Any,
        moments: Sequence[Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        exponent: int = 3,
    ) -> None:
        self.material, self._exponent = material, exponent
        saturation = material.saturation(temperature, parameters)
        self._excess = supersaturation(concentration, saturation)
        self._values = {
            **material.parameters,
            **(parameters or {}),
            **{f"mu{k}": moments[k] for k in range(4)},
            "T": temperature,
            "c": concentration,
            "c_sat": saturation,
            "S": smooth_positive(self._excess, SUPERSATURATION_ROUNDING),
        }
        self._size_independent: dict[str, Any] = {}

    def growth(self, size: Any) -> Any:
        """The size that a crystal of `size` (m) gains, m/s."""
        return self._rate("growth", self._sizes(size))

    def dissolution(self, size: Any) -> Any:
        """The size that a crystal of `size` (m) loses, m/s: positive below saturation, and zero above."""
        return self._rate("dissolution", self._sizes(size))

    def nucleation(self) -> Any:
        """Nuclei per m³ and second."""
        return self._rate("nucleation", {})

    def breakage(self, size: Any) -> Any:
        """Breaks per second of a crystal of `size` (m), into two pieces with every split of the volume as likely."""
        return self._rate("breakage", self._sizes(size))

    def agglomeration(self) -> Any:
        """The factor of the kernel that is the same for all sizes: β = agglomeration() · kernel(a, b), in m³/s."""
        return 1.0 if self.material.depends_on_size("agglomeration") else self._rate("agglomeration", {})

    def kernel(self, first: Any, second: Any) -> Any:
        """The rest of β, for two sizes in m. Symmetric, and a number unless a law mixes sizes with other names."""
        material = self.material
        inseparable = material.depends_on_size("agglomeration")

        def one_way(a: Any, b: Any) -> Any:
            sizes = {**self._sizes(a, "1"), **self._sizes(b, "2")}
            shape = material.laws["kernel"]({**self._values, **sizes})
            return shape * self._rate("agglomeration", sizes) if inseparable else shape

        if material.has_named_kernel and not inseparable:
            return one_way(first, second)
        return (one_way(first, second) + one_way(second, first)) / 2

    def _sizes(self, size: Any, suffix: str = "") -> dict[str, Any]:
        volume = size if self._exponent == 1 else self.material.shape_factor * power(size, 3)
        return {f"L{suffix}": size, f"v{suffix}": volume}

    def _rate(self, name: str, sizes: Mapping[str, Any]) -> Any:
        law = self.material.laws.get(name)
        if law is None:
            return 0.0
        if name in self._size_independent:
            return self._size_independent[name]
        if name == "dissolution":
            excess, rounding = self._excess, SUPERSATURATION_ROUNDING
            undersaturated = (1 - excess / sqrt(excess**2 + rounding**2)) / 2
            rate = undersaturated * abs(law({**self._values, **sizes, "S": -smooth_positive(-excess, rounding)}))
        else:
            rate = law({**self._values, **sizes})
            if "c" in law.names:  # a driving force such as c - c_sat changes sign, which S never does
                rate = maximum(rate, 0)
        if law.names.isdisjoint(sizes):
            self._size_independent[name] = rate
        return rate
