"""Size distributions of seed crystals, with their moments in closed form."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyocryst import checks
from pyocryst.errors import InputError


class Seeds(ABC):
    """A number distribution over size: the base of Normal, LogNormal, Exponential, Tabulated and Moments.

    Attributes:
        number: Crystals per m³.
    """

    number: float

    @abstractmethod
    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        """The integral of L^k over the distribution of one crystal, from zero to sizes up to `ceiling`."""

    @property
    @abstractmethod
    def ceiling(self) -> float:
        """A size above which nothing is left of any moment."""

    def moment(self, k: int, below: ArrayLike = math.inf) -> np.ndarray:
        """The k-th moment in m^k per m³: of all crystals, or of those `below` a size, or each of several, in m."""
        return self.number * self.share_below(k, np.clip(below, 0.0, self.ceiling))

    def quantile(self, fraction: ArrayLike, k: int = 0) -> np.ndarray:
        """The size in m below which a `fraction`, 0 to 1, of the k-th moment lies: k = 0 by number, 3 by volume."""
        checks.fractions("fraction", np.ravel(fraction).tolist())
        wanted = np.asarray(fraction) * self.share_below(k, np.array(self.ceiling))
        low, high = np.zeros_like(wanted), np.full_like(wanted, self.ceiling)
        reach = self.ceiling / float(self.share_below(1, np.array(self.ceiling)))
        for _ in range(52 + max(int(math.log2(reach)) - 16, 0)):  # a long tail puts the ceiling far above the mean
            middle = (low + high) / 2
            below = self.share_below(k, middle) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2


def check_seeds(owner: object, *names: str) -> None:
    """Each named field holds Seeds, or is None."""
    for name in names:
        if (seeds := getattr(owner, name)) is not None:
            checks.instance(name, seeds, Seeds, "a distribution such as Normal(number, mean, std)")


@dataclass(frozen=True)
class _MeanAndSpread(Seeds):
    number: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        checks.positive(self, "number", or_zero=True)
        checks.positive(self, "mean", "std")
        if not 1e-9 <= self.std / self.mean <= 10:
            raise InputError(f"std: {self.std:g} does not fit a mean of {self.mean:g}; use 1e-9 to 10 times the mean")


@dataclass(frozen=True)
class Normal(_MeanAndSpread):
    """`number` crystals per m³ with normal sizes of this `mean` and `std`, in m, cut off at zero."""

    @property
    def ceiling(self) -> float:
        return self.mean + 15 * self.std

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        def density(x: np.ndarray | float) -> np.ndarray:
            return np.exp(-0.5 * ((x - self.mean) / self.std) ** 2) / (self.std * math.sqrt(2 * math.pi))

        cut = special.ndtr(-self.mean / self.std)
        before, share = 0.0, special.ndtr((size - self.mean) / self.std) - cut
        for j in range(k):  # integration by parts
            ends = size**j * density(size) - 0.0**j * density(0.0)
            before, share = share, self.mean * share + self.std**2 * (j * before - ends)
        return share / (1 - cut)


@dataclass(frozen=True)
class LogNormal(_MeanAndSpread):
    """`number` crystals per m³ with log-normal sizes. `mean` and `std` are those of the size itself, in m."""

    @property
    def _logarithm(self) -> tuple[float, float]:
        """The mean and the standard deviation of log(size)."""
        variance = math.log1p((self.std / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    @property
    def ceiling(self) -> float:
        centre, spread = self._logarithm
        return math.exp(centre + spread * (9 + 6 * spread))

    def moment(self, k: int, below: ArrayLike = math.inf) -> np.ndarray:
        return self.number * self.share_below(k, np.fmax(below, 0.0))  # high moments reach past any ceiling

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        centre, spread = self._logarithm
        with np.errstate(divide="ignore"):
            return np.exp(k * centre + (k * spread) ** 2 / 2) * special.ndtr(
                (np.log(size) - centre) / spread - k * spread
            )


@dataclass(frozen=True)
class Exponential(Seeds):
    """`number` crystals per m³ with exponentially distributed sizes of this `mean`, in m."""

    number: float
    mean: float

    def __post_init__(self) -> None:
        checks.positive(self, "number", or_zero=True)
        checks.positive(self, "mean")

    @property
    def ceiling(self) -> float:
        return 80 * self.mean

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        return math.factorial(k) * self.mean**k * special.gammainc(k + 1, size / self.mean)


@dataclass(frozen=True)
class Tabulated(Seeds):
    """`number` crystals per m³ in classes between `edges` (m), spread evenly over each class.

    `fractions` are the classes' shares of the number or of the volume, as `basis` says, in any proportion.
    """

    number: float
    edges: Sequence[float]
    fractions: Sequence[float]
    basis: Literal["number", "volume"] = "number"

    def __post_init__(self) -> None:
        checks.positive(self, "number", or_zero=True)
        checks.one_of(self, "basis", ("number", "volume"))
        edges, fractions = np.array(self.edges, dtype=float), np.array(self.fractions, dtype=float)
        checks.rising("edges", edges)
        if fractions.shape != (edges.size - 1,):
            raise InputError(f"fractions: {fractions.size} values for {edges.size - 1} classes; give one for each")
        if not (np.isfinite(fractions).all() and fractions.min() >= 0 and fractions.sum() > 0):
            raise InputError("fractions: they are negative or all zero; give each class its share")

    @property
    def ceiling(self) -> float:
        return float(self.edges[-1])

    def _class_means(self, k: int) -> np.ndarray:
        edges = np.asarray(self.edges, dtype=float)
        return np.diff(edges ** (k + 1)) / ((k + 1) * np.diff(edges))

    @cached_property
    def _shares(self) -> np.ndarray:
        shares = np.asarray(self.fractions) / self._class_means(3 if self.basis == "volume" else 0)
        return shares / shares.sum()

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        edges, size = np.asarray(self.edges, dtype=float), np.fmax(size, self.edges[0])
        whole = np.concatenate([[0.0], np.cumsum(self._shares * self._class_means(k))])
        i = np.clip(np.searchsorted(edges, size, side="right") - 1, 0, len(edges) - 2)
        return whole[i] + self._shares[i] * (size ** (k + 1) - edges[i] ** (k + 1)) / ((k + 1) * np.diff(edges)[i])


@dataclass(frozen=True)
class Moments(Seeds):
    """Seeds known by their `values` of mu0 to mu3, in m^k per m³.

    Methods that need more see two log-normal peaks with exactly these moments. Each is half as wide as the
    moments would allow (extended quadrature, with the width chosen).
    """

    values: Sequence[float]

    def __post_init__(self) -> None:
        mu = np.array(self.values, dtype=float)
        if mu.shape != (4,) or not (np.isfinite(mu).all() and mu.min() > 0):
            raise InputError("values: give the four moments mu0 to mu3, each above zero")
        if self._room < 1e-9:
            raise InputError("values: no distribution has these moments; mu1/mu0, mu2/mu1 and mu3/mu2 must rise")

    @property
    def number(self) -> float:  # type: ignore[override]
        """Crystals per m³."""
        return float(self.values[0])

    @property
    def _room(self) -> float:
        """The largest variance of log(size) that a peak can have."""
        return float(np.diff(np.log(self.values), 2).min())

    @cached_property
    def _peaks(self) -> list[LogNormal]:
        variance, k, mean = self._room / 4, np.arange(4), self.values[1] / self.values[0]
        m = np.array(self.values) / self.values[0] / mean**k * np.exp(-k * (k - 1) * variance / 2)
        nodes = np.roots([1, *np.linalg.solve([[m[1], m[0]], [m[2], m[1]]], -m[2:])]).real
        weights = np.linalg.solve(np.array([np.ones(2), nodes]), m[:2])
        spread = math.sqrt(math.expm1(variance))
        return [LogNormal(w, x * mean, x * mean * spread) for w, x in zip(weights, nodes, strict=True)]

    @property
    def ceiling(self) -> float:
        return max(peak.ceiling for peak in self._peaks)

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        return np.add(*(peak.moment(k, size) for peak in self._peaks))
