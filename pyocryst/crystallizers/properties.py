"""A material's constants as fixed Pyomo variables, shared by the units of a flowsheet."""

from typing import Any

from pyomo.core import Block, Var
from pyomo.environ import units

from pyocryst.chemistry.material import Material

DENSITY = units.kg / units.m**3
HEAT_CAPACITY = units.J / units.kg / units.K
FLOW = units.m**3 / units.s
PER_VOLUME = units.m**-3


def constant(block: Block, name: str, value: float | dict[int, float], unit: Any, doc: str, *index: Any) -> None:
    """Add a fixed variable. Unfixing it turns it into a design variable or a parameter to estimate."""
    block.add_component(name, Var(*index, initialize=value, units=unit, doc=doc))
    give(block, name)


def give(block: Block, name: str) -> None:
    """Fix a variable, and note that it is given: initialisation holds it even if the user has freed it."""
    block.component(name).fix()
    block.given = (*getattr(block, "given", ()), name)


def properties_of(flowsheet: Block, material: Material) -> Block:
    """The flowsheet's block for a material, made on first use and named `material`, `material_2`, ..."""
    name, copies = "material", 1
    while (block := flowsheet.component(name)) is not None:
        if getattr(block, "definition", None) == material:
            return block
        copies += 1
        name = f"material_{copies}"
    block = Block(concrete=True)
    flowsheet.add_component(name, block)
    block.definition = material
    block.parameters = Var(
        list(material.parameters), initialize=dict(material.parameters), doc="Constants of the laws, in SI"
    )
    block.parameters.fix()
    for field, unit, doc in (
        ("crystal_density", DENSITY, "Density of the solid"),
        ("shape_factor", units.dimensionless, "A crystal's volume over its size cubed"),
        ("heat_of_crystallization", units.J / units.kg, "Negative if crystallization warms the slurry"),
        ("liquid_density", DENSITY, "Mass of solvent per volume"),
        ("heat_capacity", HEAT_CAPACITY, "Specific heat of the slurry"),
    ):
        constant(block, field, getattr(material, field), unit, doc)
    return block
