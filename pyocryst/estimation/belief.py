"""What an estimator is told about its errors, and what it reports."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from pyocryst import checks
from pyocryst.errors import InputError
from pyocryst.simulation.values import Values

MIN_SIGMA = 1e-6
"""No reading counts as more exact than this share of its value: the integrator is not."""


@dataclass(frozen=True)
class Unknown:
    """An input to estimate: a parameter or an unmeasured disturbance.

    It starts at the model's value. Every field is in the input's own unit.

    Attributes:
        std: The standard deviation of that first value. By default 30% of it, or 1 if it is zero.
        drift: The standard deviation of its change in one sample. By default a hundredth of `std`.
        min, max: Bounds on the estimate.
    """

    std: float | None = None
    _: KW_ONLY
    drift: float | None = None
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        checks.positive(self, "std")
        checks.positive(self, "drift", or_zero=True)
        checks.finite(self, *(name for name in ("min", "max") if getattr(self, name) is not None))
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"min: {self.min:g} is not below max, {self.max:g}; lower it")

    def deviations(self, start: float) -> tuple[float, float]:
        """`std` and `drift`, with their defaults."""
        std = self.std or 0.3 * abs(start) or 1.0
        return std, std / 100 if self.drift is None else self.drift


@dataclass(frozen=True, eq=False)
class Estimate(Values):
    """An estimator's result: a mapping that a controller takes as its measurement, in the model's units.

    Attributes:
        signals: The mapping's entries: the time, and every input, state and output.
        std: The standard deviation of each state and unknown.
        spread: That of each watched signal one sample ahead, from which a controller backs off.
        ok: False if the readings could not be used as intended. The estimate is then a simpler one.
    """

    signals: dict[str, float]
    std: dict[str, float]
    spread: dict[str, float]
    ok: bool

    def _entries(self) -> dict[str, float]:
        return self.signals


@dataclass(frozen=True)
class Belief:
    """A normal distribution."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.fmax(self.covariance.diagonal(), 0))

    def with_noise(self, std: np.ndarray) -> "Belief":
        """With independent noise added."""
        return Belief(self.mean, self.covariance + np.diag(std**2))

    def propagated(self, mean: np.ndarray, slopes: np.ndarray) -> "Belief":
        """That of a function with this mean and Jacobian."""
        return Belief(mean, slopes @ self.covariance @ slopes.T)

    def conditioned(self, readings: np.ndarray, noise: np.ndarray) -> "Belief":
        """The Kalman update: the later entries, given readings of the first with this noise. NaN is no reading."""
        seen, rest = np.flatnonzero(np.isfinite(readings)), slice(len(readings), None)
        if not seen.size:
            return Belief(self.mean[rest], self.covariance[rest, rest])
        innovation = self.covariance[np.ix_(seen, seen)] + np.diag(noise[seen] ** 2)
        size = np.sqrt(innovation.diagonal())
        cross = self.covariance[seen, rest] / size[:, None]
        gain = np.linalg.solve(innovation / np.outer(size, size), cross).T
        covariance = self.covariance[rest, rest] - gain @ cross
        return Belief(
            self.mean[rest] + gain @ ((readings - self.mean[: len(readings)])[seen] / size),
            (covariance + covariance.T) / 2,
        )

    def square_root(self) -> np.ndarray:
        """L with L·Lᵀ equal to the covariance, which may be singular and span many orders of magnitude."""
        size = np.where(self.std > 0, self.std, 1.0)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(size, size))
        return size[:, None] * vectors * np.sqrt(np.fmax(values, 0))
