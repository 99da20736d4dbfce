"""How a controller poses and solves its problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyocryst import checks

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

    def __post_init__(self) -> None:
        checks.positive(self, "sample_time", "time_limit")
        checks.count(self, "horizon", 1, MAX_HORIZON)
        checks.count(self, "degree", 1, 9)
        checks.count(self, "elements", 1, 100)
