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
from pyocryst.chemistry.kernels import KERNELS, SIZES
from pyocryst.errors import InputError, suggest, under

_LIQUID = ("T", "c", "c_sat", "S", "mu0", "mu1", "mu2", "mu3")
LAWS = {
    "solubility": ("T",),
    "growth": (*_LIQUID, "L", "v"),
    "dissolution": (*_LIQUID, "L", "v"),
    "nucleation": _LIQUID,
    "agglomeration": (*_LIQUID, *SIZES),
    "kernel": (*_LIQUID, *SIZES),
    "breakage": (*_LIQUID, "L", "v"),
}
"""Each law, with the quantities that it may use beside the material's parameters."""
_NEEDED = ("solubility", "kernel")


@dataclass(frozen=True, kw_only=True)
class Material:
    """What crystallizes: solubility, kinetics and physical properties, in SI units.

    A law is a formula, a constant or a plain function of `T` (K), `c` and `c_sat` (kg solute per kg solvent), the
    relative supersaturation `S`, a crystal's size `L` (m) and volume `v` (m³), the moments `mu0` to `mu3` (m^k per
    m³) and the names in `parameters`. Agglomeration has two crystals: `L1`, `L2`, `v1` and `v2`.

    Attributes:
        solubility: The saturation concentration in kg/kg, a law of `T` alone.
        growth: The growth rate, m/s.
        nucleation: Nuclei formed at the smallest size, per m³ and second.
        dissolution: The rate of shrinking below saturation, m/s. Here `S` is negative, and the result's sign is
            ignored.
        agglomeration: Times the kernel, this is β in m³/s.
        kernel: "constant", "sum", "product", "brownian", "shear", or a law of the two sizes.
        breakage: Breaks per crystal and second, into two pieces with every split of the volume equally likely.
        parameters: The laws' constants by name, in SI.
        crystal_density: kg/m³.
        shape_factor: A crystal's volume over L³.
        heat_of_crystallization: J/kg; negative if crystallization warms the slurry.
        liquid_density: kg of solvent per m³.
        heat_capacity: Of the slurry, J/(kg K).
    """

    solubility: LawSource
    growth: LawSource | None = None
    nucleation: LawSource | None = None
    dissolution: LawSource | None = None
    agglomeration: LawSource | None = None
    kernel: LawSource = "constant"
    breakage: LawSource | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    crystal_density: float
    shape_factor: float = math.pi / 6
    heat_of_crystallization: float = 0.0
    liquid_density: float = 1000.0
    heat_capacity: float = 4200.0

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
            source = getattr(self, name)
            if name == "kernel" and self.has_named_kernel:
                source = KERNELS[source.lower()]
            if source is None and name in _NEEDED:
                raise InputError(f"{name}: a material needs one; give a formula or a constant")
            if isinstance(source, int | float) and source < 0 and name != "dissolution":
                raise InputError(f"{name}: it gives {source:g}, but cannot be negative; check its sign")
            if name == "kernel" and isinstance(source, str) and source.isalpha() and source not in self.parameters:
                raise InputError(f'kernel: "{source}" is unknown; give a formula, or {suggest(source, KERNELS)}')
            if source is not None and (source != 0 or name in _NEEDED):
                with under(name):
                    found[name] = Law(source, [*quantities, *self.parameters])
        return found

    @property
    def has_named_kernel(self) -> bool:
        """Whether the kernel is one of those built in."""
        return str(self.kernel).lower() in KERNELS

    def has(self, law: str) -> bool:
        """Whether the material has a law, such as "breakage"."""
        return law in self.laws

    def depends_on_size(self, law: str) -> bool:
        """Whether a law, such as "growth", uses a crystal's size or volume."""
        return self.has(law) and not self.laws[law].names.isdisjoint(("L", "v", *SIZES))

    def saturation(self, temperature: Any, parameters: Mapping[str, Any] | None = None) -> Any:
        """The solubility in kg/kg at a temperature in K. `parameters` replace those of the material."""
        return self.laws["solubility"]({**self.parameters, **(parameters or {}), "T": temperature})

    def check_at(self, temperature: float) -> None:
        """Refuse laws that are negative or undefined at a temperature, 5% off saturation, for 100 µm."""
        values = {**self.parameters, "T": temperature, **{f"mu{k}": 1e8 * 1e-4**k for k in range(4)}}
        values |= {name: 1e-4 if name[0] == "L" else self.shape_factor * 1e-12 for name in ("L", "v", *SIZES)}
        for name, law in self.laws.items():
            excess = -0.05 if name == "dissolution" else 0.05
            with under(name):
                result = float(value(law({**values, "S": excess, "c": (1 + excess) * values.get("c_sat", 0.0)})))
            if name == "dissolution" and 0 < abs(result) < 1e-40:
                raise InputError("dissolution: it is zero below saturation, where S is negative; write (-S)**power")
            result = abs(result) if name == "dissolution" else result
            if not (0 < result < math.inf or (result == 0 and name != "solubility")):
                raise InputError(f"{name}: it gives {result:g} at {temperature:g} K; check its signs and parameters")
            values.setdefault("c_sat", result)


L_ALANINE = Material(
    solubility="0.11238 * exp(9.0849e-3 * (T - 273.15))",
    growth="kg * S**2 * tanh(0.913 / S)",
    parameters={"kg": 5.857e-5},
    crystal_density=1400.0,
    heat_of_crystallization=-83e3,
)
"""L-alanine in water, with the solubility and growth laws of Johnson, Wohlgemuth and Lucia (2025)."""

BUILT_IN = {"l-alanine": L_ALANINE}
