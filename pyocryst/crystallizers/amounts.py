"""The quantities that are conserved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

_SCALARS = ("solvent", "antisolvent", "solute", "impurity", "heat")


@dataclass(frozen=True, kw_only=True)
class Amounts:
    """What one m³ of slurry holds, or what a source term adds to it in each second. They add, subtract and scale.

    Values are numbers or Pyomo expressions, in SI and without Pyomo units. Mass arrives and leaves at the
    compartment's temperature; any other enthalpy that it carries counts as `heat`.

    Attributes:
        solvent, antisolvent: kg.
        solute, impurity: kg in solution.
        heat: J.
        crystals: The method's states, by form. A material without forms has the one form "".
        inclusion: The kg of impurity in the crystals, by form.
    """

    solvent: Any = 0
    antisolvent: Any = 0
    solute: Any = 0
    impurity: Any = 0
    heat: Any = 0
    crystals: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    inclusion: Mapping[str, Any] = field(default_factory=dict)

    def __add__(self, other: "Amounts") -> "Amounts":
        return self._combined(other, lambda a, b: a + b)

    def __sub__(self, other: "Amounts") -> "Amounts":
        return self._combined(other, lambda a, b: a - b)

    def __mul__(self, factor: Any) -> "Amounts":
        return self._combined(Amounts(), lambda a, _: factor * a if _is_present(a) else 0)

    def _combined(self, other: "Amounts", operation: Any) -> "Amounts":
        crystals = {}
        for form in {**self.crystals, **other.crystals}:
            pairs = zip_longest(self.crystals.get(form, ()), other.crystals.get(form, ()), fillvalue=0)
            crystals[form] = [operation(a, b) for a, b in pairs]
        inclusion = {
            form: operation(self.inclusion.get(form, 0), other.inclusion.get(form, 0))
            for form in {**self.inclusion, **other.inclusion}
        }
        scalars = {name: operation(getattr(self, name), getattr(other, name)) for name in _SCALARS}
        return Amounts(**scalars, crystals=crystals, inclusion=inclusion)

    @property
    def solvents(self) -> Any:
        """The kg of solvent and antisolvent together, to which concentrations refer."""
        return self.solvent + self.antisolvent

    def holds(self, name: str) -> bool:
        """Whether a field is anything but nothing."""
        given = getattr(self, name)
        return bool(given) if isinstance(given, Mapping) else _is_present(given)


def _is_present(amount: Any) -> bool:
    return not (isinstance(amount, int | float) and amount == 0)
