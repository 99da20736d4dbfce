"""The design of a stirred tank."""

from dataclasses import dataclass

from pyocryst import checks


@dataclass(frozen=True)
class Vessel:
    """The design of a stirred tank.

    Attributes:
        volume: Of the slurry, m³; in a batch, at the start.
        jacket_volume: m³. Only a coolant needs it.
        UA: The conductance of the wall, W/K. A prescribed slurry temperature needs none.
    """

    volume: float
    jacket_volume: float | None = None
    UA: float | None = None

    def __post_init__(self) -> None:
        checks.finite(self, "volume")
        checks.positive(self, "volume", "jacket_volume")
        checks.positive(self, "UA", or_zero=True)
