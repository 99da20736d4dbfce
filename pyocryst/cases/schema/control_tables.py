"""The tables of a case file that describe how it is run and controlled.

Values in the unit of a signal arrive here in SI, from `signal_values`.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from pyocryst.cases.schema.fields import Number, Table, Varying, extremes, positive, quantity, whole
from pyocryst.cases.schema.own_names import SiUnit
from pyocryst.cases.schema.uncertainty_tables import Values
from pyocryst.control.settings import MAX_HORIZON, OWN_SOLVER, Settings
from pyocryst.control.surrogate.band_edges import BANDS
from pyocryst.errors import InputError

MAX_STEPS = 1_000_000
"""Of a run, summed over the stages."""
MAX_POINTS = 20_000
"""Collocation points in the horizon, summed over the stages."""


class InputTable(Table):
    value: Varying
    min: Varying | None = None
    max: Varying | None = None
    unit: SiUnit | None = None

    @property
    def widest(self) -> tuple[float | None, float | None]:
        """The lowest that `min` and the highest that `max` ever is."""
        return None if self.min is None else extremes(self.min)[0], None if self.max is None else extremes(self.max)[1]

    def admits(self, number: float) -> bool:
        """Whether a value is in the widest range, to within the rounding of a unit conversion."""
        low, high = self.widest
        too_low = low is not None and number < low - 1e-12 * abs(low)
        too_high = high is not None and number > high + 1e-12 * abs(high)
        return not (too_low or too_high)

    def check_within(self, number: float) -> None:
        """Refuse a value outside the range."""
        if not self.admits(number):
            raise InputError(f"value: {number:g} is outside min and max; change it, or widen them")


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
    track: dict[str, TrackTable] = {}
    rewards: dict[str, RewardTable] = {}
    uncertain: Annotated[Values, BeforeValidator(_bands)] = {}
    pi: dict[str, LoopTable] = {}
    inputs: dict[str, MoveTable] = {}
    limits: dict[str, LimitTable] = {}
    relations: dict[str, str] | None = None
