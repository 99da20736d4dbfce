"""The tables of a case file that say what enters a process, and what it holds at first."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from pyocryst.cases.schema.crystallizer_tables import UnitTable
from pyocryst.cases.schema.fields import Table, Temperature, Varying, fraction, level, positive, quantity, varying
from pyocryst.cases.schema.seed_tables import SeedLots
from pyocryst.errors import InputError


def _or_saturated(read: Any) -> BeforeValidator:
    def choose(given: Any) -> Any:
        if isinstance(given, str) and given.strip().isalpha():
            if given.strip().lower() != "saturated":
                raise InputError(f'"{given}" is unknown; use "saturated", or a number in kg/kg')
            return "saturated"
        return read(given)

    return BeforeValidator(choose)


_concentration = quantity("kg/kg", least=0)
Temperatures = Annotated[Varying, BeforeValidator(varying(level("K")))]


class FeedTable(UnitTable):
    temperature: Temperatures
    concentration: Annotated[Varying | Literal["saturated"], _or_saturated(varying(_concentration))] = "saturated"
    seeds: SeedLots | None = None
    antisolvent_fraction: Annotated[Varying, BeforeValidator(varying(fraction()))] | None = None
    impurity: Annotated[Varying, BeforeValidator(varying(_concentration))] | None = None


class InitialTable(Table):
    temperature: Temperature | None = None
    jacket_temperature: Temperature | None = None
    concentration: Annotated[float | Literal["saturated"] | None, _or_saturated(_concentration)] = None
    seeds: SeedLots | None = None
    antisolvent_fraction: Annotated[float, BeforeValidator(fraction())] | None = None
    impurity: Annotated[float, BeforeValidator(_concentration)] | None = None


class CoolantTable(Table):
    temperature: Temperatures
    density: Annotated[float, positive("kg/m**3")] = 1000.0
    heat_capacity: Annotated[float, positive("J/(kg*K)")] = 4200.0
