"""What the equations of a compartment allow, and no slurry does."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block

from pyocryst.chemistry.material import Material
from pyocryst.crystallizers import crystals
from pyocryst.crystallizers.guard import Condition

_ROUNDING = 1e-12
"""A solubility in kg/kg that is still taken for zero, as that in a pure antisolvent."""
_UNDERSHOOT = 1e-4
"""The negative volume fraction of crystals that a method may leave behind when all of them dissolve."""
_BEYOND_ITS_RANGE = "correct the formula, or keep the process within the range in which it holds"


def conditions_of(unit: Any, compartment: Block, t: float) -> Iterator[Condition]:
    """Those of one compartment at one instant, causes before their effects."""
    liquor, material = unit.state(compartment, t).liquor, unit.contents.material
    yield Condition(liquor.T, "T", "the slurry is colder than 0 K; take out less heat, or evaporate less")
    for key in material.positive_laws:
        yield Condition(liquor.value_of(key), f"material.{key}", f"it is negative; {_BEYOND_ITS_RANGE}")
    for form, solid in material.solids.items():
        saturation = liquor.saturation(solid)
        yield Condition(saturation + _ROUNDING, f"{solid.key}.solubility", _negative_solubility(solid))
        mu3 = crystals.form_block(compartment.pbe[t], form).moment[3]
        problem = "the crystals' mass is negative; keep growth and nucleation from turning negative, or refine the grid"
        yield Condition(solid.shape_factor * mu3 + _UNDERSHOOT, f"{solid.key}.growth", problem)


def _negative_solubility(solid: Material) -> str:
    too_rich = "" if solid.solubility_unit == "kg/kg" else ", or leaves no room for solvent"
    return f"it is negative{too_rich}; {_BEYOND_ITS_RANGE}"
