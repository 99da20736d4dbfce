"""The tables of a case file that describe the process."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from pyocryst.cases.schema.fields import Table, Temperature, Varying, level, positive, quantity, varying
from pyocryst.cases.schema.seed_tables import SeedsTable
from pyocryst.chemistry.material import BUILT_IN, Material
from pyocryst.errors import InputError, suggest
from pyocryst.io.units import to_si


def _formula(given: Any) -> str | None:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError('expected a formula; write it in quotes, such as "kg * S**2"')
    return None if str(given).strip().lower() in ("", "none", "0", "0.0") else str(given)


def _concentration(read: Any) -> BeforeValidator:
    def choose(given: Any) -> Any:
        if isinstance(given, str) and given.strip().isalpha():
            if given.strip().lower() != "saturated":
                raise InputError(f'"{given}" is unknown; use "saturated", or a number in kg/kg')
            return "saturated"
        return read(given)

    return BeforeValidator(choose)


Formula = Annotated[str | None, BeforeValidator(_formula)]
Density = Annotated[float, positive("kg/m**3")]
HeatCapacity = Annotated[float, positive("J/(kg*K)")]
Temperatures = Annotated[Varying, BeforeValidator(varying(level("K")))]


class MaterialTable(Table):
    name: str | None = Field(default=None, exclude=True)
    solubility: Formula
    growth: Formula = None
    nucleation: Formula = None
    dissolution: Formula = None
    agglomeration: Formula = None
    kernel: Formula = None
    breakage: Formula = None
    parameters: dict[str, Annotated[float, BeforeValidator(lambda given: to_si(given, ""))]] = {}
    crystal_density: Density
    shape_factor: Annotated[float, positive("")] = math.pi / 6
    heat_of_crystallization: Annotated[float, BeforeValidator(quantity("J/kg"))] = 0.0
    liquid_density: Density = 1000.0
    heat_capacity: HeatCapacity = 4200.0

    @model_validator(mode="before")
    @classmethod
    def _start_from_built_in(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(name := given.get("name"), str):
            return given
        if name.lower() not in BUILT_IN:
            raise InputError(f'name: no material "{name}" is built in; leave the key out, or {suggest(name, BUILT_IN)}')
        material = BUILT_IN[name.lower()]
        base = {f.name: value for f in fields(material) if (value := getattr(material, f.name)) not in (f.default, {})}
        parameters = given.get("parameters", {})
        merged = {"parameters": {**material.parameters, **parameters}} if isinstance(parameters, dict) else {}
        return {**base, **given, **merged}

    def build(self) -> Material:
        if self.solubility is None:
            raise InputError("solubility: a material needs one; give a formula of T")
        return Material(**self.model_dump(exclude_none=True))


class FeedTable(Table):
    temperature: Temperatures
    concentration: Annotated[Varying | Literal["saturated"], _concentration(varying(quantity("kg/kg", least=0)))] = (
        "saturated"
    )
    seeds: SeedsTable | None = None


class InitialTable(Table):
    temperature: Temperature | None = None
    jacket_temperature: Temperature | None = None
    concentration: Annotated[float | Literal["saturated"] | None, _concentration(quantity("kg/kg", least=0))] = None
    seeds: SeedsTable | None = None


class CoolantTable(Table):
    temperature: Temperatures
    density: Density = 1000.0
    heat_capacity: HeatCapacity = 4200.0
