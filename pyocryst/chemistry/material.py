"""A solute and its solvent: solubility, kinetics and physical properties."""

import keyword
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from pyomo.core import value

from pyocryst import checks
from pyocryst.chemistry.formula import FUNCTIONS, Law, LawSource
from pyocryst.errors import InputError, under

_LIQUID = ("T", "c", "c_sat", "S", "mu0", "mu1", "mu2", "mu3")
LAWS = {"solubility": ("T",), "growth": (*_LIQUID, "L"), "nucleation": _LIQUID}
"""Each law, with the quantities that it may use beside the material's parameters."""


@dataclass(frozen=True, kw_only=True)
class Material:
    """What crystallizes, in SI units.

    A law is a formula or a plain function of `T` (K), `c` and `c_sat` (kg solute per kg solvent), the relative
    supersaturation `S`, the size `L` (m), the moments `mu0` to `mu3` (m^k per m³) and the names in `parameters`.
    """

    solubility: LawSource
    """Saturation concentration, kg/kg."""
    growth: LawSource = 0.0
    """Growth rate, m/s."""
    nucleation: LawSource | None = None
    """Nuclei formed at the smallest size, per m³ and second."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    crystal_density: float
    """kg/m³."""
    shape_factor: float = math.pi / 6
    """A crystal's volume over L³."""
    heat_of_crystallization: float = 0.0
    """J/kg; negative if crystallization warms the slurry."""
    liquid_density: float = 1000.0
    """kg of solvent per m³."""
    heat_capacity: float = 4200.0
    """J/(kg K)."""

    def __post_init__(self) -> None:
        checks.positive(self, "crystal_density", "shape_factor", "liquid_density", "heat_capacity")
        checks.finite(self, "heat_of_crystallization")
        taken = {name for names in LAWS.values() for name in names} | FUNCTIONS.keys()
        for name, number in self.parameters.items():
            if name in taken or not name.isidentifier() or keyword.iskeyword(name):
                raise InputError(f"parameters.{name}: a formula cannot use this name for a parameter; rename it")
            checks.finite(SimpleNamespace(**{f"parameters.{name}": number}), f"parameters.{name}")
        self.laws  # noqa: B018 - parse now, so that a bad formula is reported where it was given

    def __deepcopy__(self, memo: dict[int, Any]) -> "Material":
        return self  # immutable, and Pyomo copies a unit's configuration

    @cached_property
    def laws(self) -> dict[str, Law]:
        """The laws that the material has, parsed."""
        found = {}
        for name, quantities in LAWS.items():
            if (source := getattr(self, name)) is not None:
                with under(name):
                    found[name] = Law(source, [*quantities, *self.parameters])
        return found

    def saturation(self, temperature: Any, parameters: Mapping[str, Any] | None = None) -> Any:
        """The solubility in kg/kg at a temperature in K."""
        return self.laws["solubility"]({**(parameters or self.parameters), "T": temperature})

    def check_at(self, temperature: float) -> None:
        """Refuse laws that are negative or undefined at a temperature, just off saturation, for 100 µm."""
        values = {**self.parameters, "T": temperature, "L": 1e-4, **{f"mu{k}": 1e8 * 1e-4**k for k in range(4)}}
        for name, law in self.laws.items():
            with under(name):
                result = float(value(law(values)))
            if not (0 < result < math.inf or (result == 0 and name != "solubility")):
                raise InputError(f"{name}: it gives {result:g} at {temperature:g} K; check its signs and parameters")
            if name == "solubility":
                values.update(c_sat=result, c=1.05 * result, S=0.05)


L_ALANINE = Material(
    solubility="0.11238 * exp(9.0849e-3 * (T - 273.15))",
    growth="kg * S**2 * tanh(0.913 / S)",
    parameters={"kg": 5.857e-5},
    crystal_density=1400.0,
    heat_of_crystallization=-83e3,
)
"""L-alanine in water, with the solubility and growth laws of Johnson, Wohlgemuth and Lucia (2025)."""

BUILT_IN = {"l-alanine": L_ALANINE}
