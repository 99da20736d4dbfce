"""How a controller poses and solves its problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyocryst import checks
from pyocryst.errors import InputError

OWN_SOLVER = "pyocryst.ipopt"
MAX_HORIZON = 2000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Times are in the model's unit, except `time_limit`."""

    sample_time: float
    horizon: int
    """Samples of look-ahead."""
    preview: bool = True
    """Whether future setpoints, limits and disturbances are used, or the present ones are held."""
    degree: int = 2
    """Radau collocation points per element."""
    elements: int = 1
    """Collocation elements per sample."""
    solver: Any = OWN_SOLVER
    """The name of any Pyomo solver, or a solver object."""
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    """Seconds of wall time after which a step's solve counts as failed."""
    bias_gain: float = 0.2
    """With a surrogate: the share of each one-step error that is added to its bias. 0 turns the correction off."""

    def __post_init__(self) -> None:
        checks.positive(self, "sample_time", "time_limit")
        checks.positive(self, "bias_gain", or_zero=True)
        if self.bias_gain > 1:
            raise InputError(f"bias_gain: {self.bias_gain:g} would overcorrect; give a number from 0 to 1")
        checks.count(self, "horizon", 1, MAX_HORIZON)
        checks.count(self, "degree", 1, 9)
        checks.count(self, "elements", 1, 100)
