"""A size distribution as a result."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from pyocryst import checks

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Distribution:
    """A size distribution in classes, as a method reports it.

    Attributes:
        edges: The edges of the classes, m.
        numbers: The crystals per m³ in each class.
        volumes: Their volume in each class, in any common unit.
    """

    edges: np.ndarray
    numbers: np.ndarray
    volumes: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The middle of each class, m."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def density(self) -> np.ndarray:
        """The number density in each class, per m³ and m."""
        return self.numbers / np.diff(self.edges)

    def rebinned(self, edges: np.ndarray) -> "Distribution":
        """The same crystals in the classes between other `edges`, in m. Those outside them are left out.

        Number and volume are each taken to be spread evenly over a class.
        """
        numbers, volumes = (
            np.diff(np.interp(edges, self.edges, _cumulative(amounts))) for amounts in (self.numbers, self.volumes)
        )
        return Distribution(np.asarray(edges, dtype=float), numbers, volumes)

    def quantile(self, fraction: float, weighting: str = "volume") -> float:
        """The size in m below which a `fraction` of the "volume" or the "number" lies. Zero without crystals."""
        checks.fractions("fraction", [fraction])
        checks.one_of(SimpleNamespace(weighting=weighting), "weighting", ("volume", "number"))
        cumulative = _cumulative(self.volumes if weighting == "volume" else self.numbers)
        total = cumulative[-1]
        return float(np.interp(fraction * total, np.maximum.accumulate(cumulative), self.edges)) if total > 0 else 0.0

    def to_frame(self) -> "pd.DataFrame":
        """One row for each class.

        The columns are `size`, `size_low` and `size_high` (m), `number_density` (per m³ and m) and `volume_fraction`.
        """
        import pandas as pd

        return pd.DataFrame(
            {
                "size": self.sizes,
                "size_low": self.edges[:-1],
                "size_high": self.edges[1:],
                "number_density": self.density,
                "volume_fraction": self.volumes / (self.volumes.sum() or 1.0),
            }
        )


def _cumulative(amounts: np.ndarray) -> np.ndarray:
    """The amount below each edge."""
    return np.append(0.0, np.cumsum(amounts))
