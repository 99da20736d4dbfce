"""The tables of a case file that say what is measured, estimated and varied."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from pyocryst.cases.schema.fields import Table, quantity, whole
from pyocryst.errors import InputError, under
from pyocryst.simulation.sensors import MAX_DELAY, Sensor, Sensors

MAX_PLANTS = 10_000
Duration = Annotated[float, BeforeValidator(quantity("s", least=0))]
Share = Annotated[float, BeforeValidator(quantity("", least=0))]


class SensorTable(Table):
    noise: float = 0.0
    relative_noise: Share = 0.0
    delay: Duration = 0.0
    period: Duration = 0.0
    dropout: Share = 0.0


def build_sensors(tables: dict[str, SensorTable], sample_time: float, seed: int) -> Sensors:
    """New sensors, at the start of their noise."""
    found = {}
    with under("sensors"):
        for name, table in tables.items():
            with under(name):
                found[name] = Sensor(**table.model_dump())
        return Sensors(found, sample_time, seed)


class UnknownTable(Table):
    """The values take the unit of the key, which only the whole case knows."""

    std: Any = None
    drift: Any = None
    min: Any = None
    max: Any = None


def _listed(given: Any) -> Any:
    return {str(name): {} for name in given} if isinstance(given, list) else given


class EstimatorTable(Table):
    type: Literal["ekf", "mhe", "none"] = "ekf"
    window: Annotated[int, whole(1, MAX_DELAY)] = 10
    initial_error: Any = None
    process_noise: Any = None
    unknown: Annotated[dict[str, UnknownTable], BeforeValidator(_listed)] = {}


def _values(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not given or any(isinstance(x, list | dict) for x in given):
        raise InputError("expected the values that this key may take; write [low, high], or name a fit's folder")
    return list(given)


Values = dict[str, Annotated[list[Any], BeforeValidator(_values)]]
"""By dotted key, as they would be written there."""


class CampaignTable(Table):
    plants: Annotated[int, whole(1, MAX_PLANTS)] = 20
    vary: Values = {}
