"""The free parameters of a case: their guesses, bounds and scales, and their variables in the flowsheet."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyocryst.cases.schema.case_file import CaseFile
from pyocryst.cases.schema.fields import level, quantity, refuse_in_formula
from pyocryst.cases.schema.fit_tables import FreeTable
from pyocryst.cases.schema.keys import numbers
from pyocryst.chemistry.material import Material
from pyocryst.errors import InputError, suggest, under
from pyocryst.estimation.parameters import Coordinates, Parameter

_SEEDS = {"seeds.number": "1/m**3", "seeds.mean": "m", "seeds.std": "m"}
_HEAT_CAPACITY, _DENSITY = "J/(kg*K)", "kg/m**3"
_SECTIONS = {
    "material": {
        **{"crystal_density": _DENSITY, "liquid_density": _DENSITY, "shape_factor": ""},
        **{"heat_of_crystallization": "J/kg", "heat_capacity": _HEAT_CAPACITY},
    },
    "crystallizer": {
        **{"volume": "m**3", "jacket_volume": "m**3", "UA": "W/K", "U": "W/(m**2*K)"},
        **{"length": "m", "diameter": "m", "dispersion": "m**2/s"},
    },
    "coolant": {"temperature": "K", "density": _DENSITY, "heat_capacity": _HEAT_CAPACITY},
    "feed": {"temperature": "K", "concentration": "kg/kg", **_SEEDS},
    "initial": {"temperature": "K", "jacket_temperature": "K", "concentration": "kg/kg", **_SEEDS},
}
ESTIMABLE = {f"{section}.{key}": unit for section, keys in _SECTIONS.items() for key, unit in keys.items()}
"""The case keys that can be free, with their units."""


def case_key(name: str) -> str:
    """A parameter's dotted path in the case."""
    return name if name in ESTIMABLE else f"material.parameters.{name}"


def with_values(case: CaseFile, values: Mapping[str, float]) -> CaseFile:
    """A copy with these parameters, on the same size grid.

    Unlike `Case.changed` it checks nothing, since a search makes one for each trial point.
    """

    def changed(table: Any, path: list[str], value: float) -> Any:
        inner = changed(dict(table)[path[0]], path[1:], value) if path[1:] else value
        return {**table, path[0]: inner} if isinstance(table, dict) else table.model_copy(update={path[0]: inner})

    for name, value in values.items():
        case = changed(case, case_key(name).split("."), value)
    return case


def free_parameters(case: CaseFile, temperature: float) -> list[Parameter]:
    """Those in [fit.parameters], or else every parameter of the rate laws. `temperature` is the usual reference."""
    material = case.substance
    listed = case.fit.parameters if case.fit else None
    if listed is None:
        rates = {name for key, law in material.laws.items() if key != "solubility" for name in law.names}
        listed = {
            name: FreeTable() for name in material.parameters if name in rates - material.laws["solubility"].names
        }
    with under("fit.parameters"):
        if not listed:
            raise InputError('nothing is free; name what to estimate, as in parameters = ["kg"]')
        energies = {table.arrhenius: name for name, table in listed.items() if table.arrhenius}
        for energy in energies.keys() - material.parameters.keys():
            raise InputError(
                f'{energies[energy]}.arrhenius: "{energy}" is unknown; {suggest(energy, material.parameters)}'
            )
        listed = listed | {energy: FreeTable() for energy in energies if energy not in listed}
        found = [
            _parameter(case, material, name, table, name in energies, temperature) for name, table in listed.items()
        ]
        Coordinates(found)  # refuses guesses outside their bounds
    return found


def _parameter(
    case: CaseFile, material: Material, name: str, table: FreeTable, is_energy: bool, temperature: float
) -> Parameter:
    if name not in ESTIMABLE and name not in material.parameters:
        raise InputError(
            f"{name}: this cannot be estimated; {suggest(name, [*material.parameters, *ESTIMABLE], most=50)}"
        )
    with under(name):
        refuse_in_formula(name, case.input_values())
    value = numbers(case.model_dump(exclude_none=True)).get(case_key(name))
    if case.inline_inputs.get(name) in case.input_values():
        raise InputError(
            f"{name}: it is the input {case.inline_inputs[name]} here; leave it fixed, or remove that input"
        )
    if value is None or (name == "crystallizer.dispersion" and value == 0):
        raise InputError(f"{name}: the case gives no single number to start from; set {name} to a first guess")
    unit, signed = ESTIMABLE.get(name, ""), name not in ESTIMABLE or name == "material.heat_of_crystallization"
    bounds = [-math.inf if signed else 0.0, math.inf]
    for i, key in enumerate(("min", "max")):
        if (given := getattr(table, key)) is not None:
            with under(f"{name}.{key}"):
                bounds[i] = (level(unit) if unit == "K" else quantity(unit, least=None if signed else 0))(given)
    in_solubility = name in material.laws["solubility"].names
    log = value > 0 and not (is_energy or in_solubility or unit == "K" or -math.inf < bounds[0] < 0)
    log = log and not (table.min is not None and bounds[0] == 0)
    parameter = Parameter(name, value, (), bounds[0], bounds[1], table.scale == "log" if table.scale else log)
    if table.arrhenius is None:
        return parameter
    with under(f"{name}.arrhenius"):
        factor = _exponent(material, name, table.arrhenius, table.reference or temperature)
    return replace(parameter, arrhenius=(table.arrhenius, factor))


def _exponent(material: Material, factor: str, energy: str, temperature: float) -> float:
    """By how much the logarithm of a rate constant falls for each unit of its energy, read off the formula."""
    for key, law in material.laws.items():
        if {factor, energy} <= law.names:
            excess = -0.05 if key == "dissolution" else 0.05
            k, e = material.parameters[factor], material.parameters[energy]
            saturated = float(material.saturation(temperature))
            state = dict.fromkeys(law.names, 1e-4) | {"T": temperature, "S": excess, "c_sat": saturated}
            state |= {"c": (1 + excess) * saturated, **material.parameters}
            step = 1e-6 * (abs(e) or 1e3)
            base, by_k, by_e = (float(law(state | x)) for x in ({}, {factor: k * (1 + 1e-6)}, {energy: e + step}))
            if by_k != base:
                return -(by_e - base) / step / ((by_k - base) / 1e-6)
    raise InputError(f"no formula has a factor {factor} above 0 with {energy}; write {factor} * exp(-{energy} / T)")


def attached(parameter: Parameter, flowsheet: Any, vessels: list[Any]) -> Parameter:
    """The parameter with its variables. The initial state and the seeds are not set through any."""
    section, _, key = case_key(parameter.name).partition(".")
    if parameter.name not in ESTIMABLE:
        components = [flowsheet.material.parameters[parameter.name]]
    elif section == "material":
        components = [flowsheet.material.component(key)]
    elif section == "initial" or key.startswith("seeds"):
        components = []
    elif section == "feed":
        components = [flowsheet.feed.T if key == "temperature" else flowsheet.feed.c]
    else:
        name = key if section == "crystallizer" else "T_coolant" if key == "temperature" else f"coolant_{key}"
        components = [vessel.component(name) for vessel in vessels]
    return replace(parameter, components=components)
