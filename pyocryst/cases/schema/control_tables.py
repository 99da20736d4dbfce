"""The tables of a case file that describe how it is run and controlled."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from pyocryst.cases.schema import keys, signals
from pyocryst.cases.schema.fields import Number, Table, Varying, level, positive, quantity, varying, whole
from pyocryst.cases.schema.uncertainty_tables import Values
from pyocryst.control.settings import MAX_HORIZON, OWN_SOLVER, Settings
from pyocryst.control.surrogate.band_edges import BANDS
from pyocryst.errors import InputError, suggest, under

MAX_STEPS = 1_000_000
"""Of a run, summed over the stages."""
MAX_POINTS = 20_000
"""Collocation points in the horizon, summed over the stages."""


def in_units_of_signal(known: dict[str, str], least: float | None = None) -> BeforeValidator:
    """Reads a table of signals. Each entry's values take the unit of the signal that it is named for."""

    def read(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        entries = {}
        for name, entry in given.items():
            unit = known.get(signals.base_name(name))
            if unit is None:
                raise InputError(f"{name}: unknown signal; {suggest(name, known, most=32)}")
            if known is signals.INPUTS:
                with under(name):
                    entry = keys.input_table(entry)
            entries[name] = _convert(name, entry, unit, least) if isinstance(entry, dict) else entry
        return entries

    return BeforeValidator(read)


def _convert(name: str, entry: dict[str, Any], unit: str, least: float | None) -> dict[str, Any]:
    readers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("value", "setpoint", "min", "max"), varying(level(unit, 0.0 if unit == "m" else least))),
        **dict.fromkeys(("scale", "max_move"), quantity(unit, above=0, difference=True)),
    }
    converted = dict(entry)
    for key in filter(readers.__contains__, entry):
        with under(f"{name}.{key}"):
            converted[key] = readers[key](entry[key])
    return converted


class InputTable(Table):
    value: Varying
    min: float | None = None
    max: float | None = None

    def admits(self, number: float) -> bool:
        """Whether a value is in the range, to within the rounding of a unit conversion."""
        low, high = self.min or 0.0, math.inf if self.max is None else self.max
        return low * (1 - 1e-12) <= number <= high * (1 + 1e-12)


class RunTable(Table):
    sample_time: Annotated[float, positive("s")]
    steps: Annotated[int, whole(1, MAX_STEPS)]
    seed: Annotated[int, whole(0, 2**32)] = 0


class TrackTable(Table):
    setpoint: Varying
    scale: float | None = None


class RewardTable(Table):
    reward: Number
    scale: float = 1.0


class MoveTable(Table):
    scale: float | None = None
    reward: Number = 0.0
    move_weight: Annotated[float, BeforeValidator(quantity("", least=0))] = 0.0
    max_move: float | None = None


class LimitTable(Table):
    min: Varying | None = None
    max: Varying | None = None
    scale: float | None = None
    penalty: Annotated[float, positive("")] | None = None
    probability: Number | None = None


class LoopTable(Table):
    signal: str
    gain: float
    integral_time: Annotated[float, positive("s")] | None = None
    setpoint: Varying | None = None


def _loops(given: Any) -> Any:
    """A loop's setpoint takes its signal's unit, and its gain the input's over that."""
    loops = dict(given) if isinstance(given, dict) else given
    for name, entry in loops.items() if isinstance(loops, dict) else ():
        if isinstance(entry, dict) and isinstance(entry.get("signal"), str):
            for key, own in ((name, name), (f"{name}.signal", entry["signal"])):
                if signals.unit_of(own) is None:
                    raise InputError(
                        f"{key}: unknown signal; {suggest(own, {**signals.INPUTS, **signals.OUTPUTS}, 32)}"
                    )
            unit = signals.unit_of(entry["signal"]) or ""
            loops[name] = _convert(name, entry, unit, None)
            if "gain" in entry:
                with under(f"{name}.gain"):
                    ratio = f"{signals.unit_of(name)}" + (f"/({unit})" if unit else "")
                    loops[name]["gain"] = quantity(ratio, difference=True)(entry["gain"])
    return loops


def _option(given: Any) -> Any:
    if not isinstance(given, str | int | float) or (isinstance(given, float) and not math.isfinite(given)):
        raise InputError(f"{given!r} is no setting for an option; give text or a finite number")
    return given


def _bands(given: Any) -> Any:
    """`bands = true` stands for both edges."""
    if not isinstance(given, dict) or BANDS not in given:
        return given
    others, edges = {key: x for key, x in given.items() if key != BANDS}, given[BANDS]
    if isinstance(edges, bool):
        return others | ({BANDS: [-1, 1]} if edges else {})
    if (
        not isinstance(edges, list | tuple)
        or not edges
        or not all(type(x) in (int, float) and abs(x) <= 100 for x in edges)
    ):
        raise InputError(f"{BANDS}: {edges!r} names no edges of the bands; write true, or multiples like [-1, 1]")
    return given


_ANY_SIGNAL = in_units_of_signal({**signals.OUTPUTS, **signals.INPUTS})


class ControlTable(Table):
    type: Literal["nmpc", "pi"] = "nmpc"
    horizon: Annotated[int, whole(1, MAX_HORIZON)] | None = None
    preview: StrictBool = True
    transcription: str = Settings.transcription
    degree: Annotated[int, whole(1, 9)] = 2
    elements: Annotated[int, whole(1, 100)] = 1
    move_blocks: list[Annotated[int, whole(1, MAX_HORIZON)]] | None = None
    hessian: str = Settings.hessian
    accuracy: Annotated[float, positive("")] = Settings.accuracy
    compile: StrictBool = Settings.compile
    terminal_target: StrictBool = Settings.terminal_target
    advanced_step: StrictBool = Settings.advanced_step
    robust_horizon: Annotated[int, whole(1, MAX_HORIZON)] = Settings.robust_horizon
    network: str = Settings.network
    bias_gain: Number = Settings.bias_gain
    trust_region: Number | None = None
    solver: str = OWN_SOLVER
    solver_options: dict[str, Annotated[Any, BeforeValidator(_option)]] = {}
    time_limit: Annotated[float, positive("s")] | None = None
    track: Annotated[dict[str, TrackTable], _ANY_SIGNAL] = {}
    rewards: Annotated[dict[str, RewardTable], _ANY_SIGNAL] = {}
    uncertain: Annotated[Values, BeforeValidator(_bands)] = {}
    pi: Annotated[dict[str, LoopTable], BeforeValidator(_loops)] = {}
    inputs: Annotated[dict[str, MoveTable], in_units_of_signal(dict(signals.INPUTS))] = {}
    limits: Annotated[dict[str, LimitTable], _ANY_SIGNAL] = {}
