"""The tables of a case file that say what is measured, estimated and varied."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from pyocryst.cases.schema import signals
from pyocryst.cases.schema.fields import Table, quantity, whole
from pyocryst.errors import InputError, suggest, under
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


def _in_units(given: Any) -> Any:
    """Noise takes its signal's unit. In percent it is relative, unless the signal is a ratio itself."""
    if not isinstance(given, dict):
        return given
    entries = dict(given)
    for name, entry in given.items():
        if (unit := signals.unit_of(name)) is None:
            remedy = "set run.seed" if name == "seed" else suggest(name, signals.OUTPUTS, most=32)
            raise InputError(f"{name}: unknown signal; {remedy}")
        if isinstance(entry, dict) and "noise" in entry:
            with under(f"{name}.noise"):
                relative = unit and str(entry["noise"]).rstrip().endswith("%")
                number = quantity("" if relative else unit, least=0, difference=True)(entry["noise"])
            entries[name] = {**entry, "noise": 0.0, "relative_noise" if relative else "noise": number}
    return entries


SensorTables = Annotated[dict[str, SensorTable], BeforeValidator(_in_units)]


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


def _errors(given: Any) -> Any:
    if not isinstance(given, dict):
        return quantity("", least=0)(given)
    found = {}
    for name, size in given.items():
        with under(name):
            found[name] = quantity(signals.unit_of(name) or "", least=0, difference=True)(size)
    return found


def _listed(given: Any) -> Any:
    return {str(name): {} for name in given} if isinstance(given, list) else given


class EstimatorTable(Table):
    type: Literal["ekf", "mhe", "none"] = "ekf"
    window: Annotated[int, whole(1, MAX_DELAY)] = 10
    initial_error: Annotated[Any, BeforeValidator(_errors)] = None
    process_noise: Annotated[Any, BeforeValidator(_errors)] = None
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
