"""Constants as fixed Pyomo variables, and the block of a material's that the units of a flowsheet share."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Block, Var
from pyomo.environ import units

from pyocryst.chemistry.formula import Law
from pyocryst.chemistry.law_names import OF_A_SOLID
from pyocryst.chemistry.material import Material

DENSITY = units.kg / units.m**3
HEAT_CAPACITY = units.J / units.kg / units.K
FLOW = units.m**3 / units.s
PER_VOLUME = units.m**-3
_PROPERTIES = {
    "crystal_density": (DENSITY, "Density of the solid"),
    "shape_factor": (units.dimensionless, "A crystal's volume over its size cubed"),
    "heat_of_crystallization": (units.J / units.kg, "Negative if crystallization warms the slurry"),
    "liquid_density": (DENSITY, "Mass of solvent per volume"),
    "heat_capacity": (HEAT_CAPACITY, "Specific heat of the slurry"),
    "latent_heat": (units.J / units.kg, "Of the solvent's evaporation"),
    "antisolvent.density": (DENSITY, "Density of the antisolvent"),
    "antisolvent.heat_capacity": (HEAT_CAPACITY, "Specific heat of the antisolvent"),
    "impurity.distribution": (units.dimensionless, "The impurity's distribution coefficient"),
    "impurity.effectiveness": (units.dimensionless, "How strongly the impurity slows growth"),
    "impurity.adsorption": (units.dimensionless, "The impurity's Langmuir constant"),
}


def constant(block: Block, name: str, value: Any, unit: Any, doc: str, *index: Any) -> None:
    """Add a fixed variable. Unfixing it turns it into a design variable or a parameter to estimate."""
    block.add_component(name, Var(*index, initialize=value, units=unit, doc=doc))
    specify(block, name)


def specify(block: Block, name: str) -> None:
    """Fix a variable, and list it in its block's `specified`: initialisation holds those even if they are freed."""
    block.component(name).fix()
    block.specified = (*getattr(block, "specified", ()), name)


def bare(member: Any, unit: Any = None) -> Any:
    """A variable without its Pyomo unit. Laws and source terms are written in plain SI."""
    unit = member.get_units() if unit is None else unit
    return member if unit is None or unit is units.dimensionless else member / unit


def properties_of(flowsheet: Block, material: Material) -> Block:
    """The flowsheet's block for a material, made on first use and named `material`, `material_2`, ...

    Its `definition` is that Material, and its `by_key` has the variables as `Liquor.replaced` takes them.
    """
    name, copies = "material", 1
    while (block := flowsheet.component(name)) is not None:
        if getattr(block, "definition", None) == material:
            return block
        copies += 1
        name = f"material_{copies}"
    block = Block(concrete=True)
    flowsheet.add_component(name, block)
    block.definition = material
    shared = {key: given for solid in material.solids.values() for key, given in solid.properties.items()}
    if material.forms:
        shared = {key: given for key, given in shared.items() if key not in OF_A_SOLID}
        block.form = Block(list(material.forms))
    by_key = _add_constants(block, material.parameters, shared)
    for form, own in material.forms.items():
        properties = {key: material.solids[form].properties[key] for key in OF_A_SOLID}
        found = _add_constants(block.form[form], own.get("parameters", {}), properties)
        by_key |= {f"forms.{form}.{key}": variable for key, variable in found.items()}
    block.by_key = by_key
    return block


def _add_constants(block: Block, parameters: Mapping[str, float], properties: Mapping[str, Any]) -> dict[str, Any]:
    block.parameters = Var(list(parameters), initialize=dict(parameters), doc="Constants of the laws, in SI")
    block.parameters.fix()
    found = {f"parameters.{name}": member for name, member in block.parameters.items()}
    for key, given in properties.items():
        if not isinstance(given, Law):
            name = key.replace(".", "_")
            constant(block, name, given, *_PROPERTIES[key])
            found[key] = bare(block.component(name))
    return found
