"""Rough estimates of how large the crystals of one form get, at the supersaturation that the solute can keep up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.integrate import cumulative_trapezoid

from pyocryst.chemistry.formula import Law
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.liquor import Liquor
from pyocryst.chemistry.material import Material
from pyocryst.pbe.seeds import Seeds

LARGEST = 1.0
"""No estimate goes beyond this size, m."""
_SIZES = np.append(0.0, np.geomspace(1e-9, LARGEST, 1500))
_BISECTIONS = 12
_OLDEST = 1000
"""The greatest age that is followed, in residence times."""


class Stay(NamedTuple):
    """What one residence time at a constant supersaturation brings."""

    gain: float  # the size that a seed gains, m
    born: float  # nuclei per m³
    collisions: float  # how often a crystal joins another
    kinetics: Kinetics  # at its end


class Cohorts(NamedTuple):
    """Crystals of every age: their sizes in m, and how many there are of each per m³."""

    sizes: np.ndarray
    numbers: np.ndarray

    @property
    def mean(self) -> float:
        """The number mean size."""
        return float(np.average(self.sizes, weights=self.numbers))

    def end(self, tail: float) -> float:
        """The size beyond which this share of mu4 lies."""
        order = np.argsort(self.sizes)
        cumulative = np.cumsum((self.numbers * self.sizes**4)[order])
        return float(self.sizes[order][np.searchsorted(cumulative, (1 - tail) * cumulative[-1])])

    def share_beyond(self, size: float) -> float:
        """The share of mu4 in larger crystals."""
        terms = self.numbers * self.sizes**4
        return float(terms[self.sizes > size].sum() / (terms.sum() or 1.0))


@dataclass(frozen=True)
class Process:
    """One form in its richest liquor. The other fields are as in `suggest_grid`."""

    solid: Material
    liquor: Liquor
    seeds: Sequence[Seeds]
    evaporated: float
    residence_time: float
    tanks: int | None
    duration: float | None = None
    product_removal: Law | None = None
    fines_removal: Law | None = None

    @cached_property
    def number(self) -> float:
        """The most seeds per m³."""
        return max((found.number for found in self.seeds), default=0.0) / (1 - self.evaporated)

    @cached_property
    def size(self) -> float:
        """The largest mean size of any seeds, m."""
        return max((float(found.moment(1)) / found.number for found in self.seeds), default=0.0)

    @cached_property
    def mean_stay(self) -> Stay | None:
        """The stay whose deposit first uses up the solute, if all seeds stay equally long. None if growth runs away."""
        tanks, found = self.tanks, None
        # The mean cube of a nucleus's age, in units of the residence time.
        cubed_age = (1 if tanks is None else (tanks + 1) * (tanks + 2) * (tanks + 3) / tanks**3) / 4
        for excess in self._supersaturations:
            stay = self._stay(excess)
            if stay is None:
                break
            found = stay
            by_seeds = self.number * ((self.size + stay.gain) ** 3 - self.size**3)
            if self._uses_up_solute(by_seeds + stay.born * stay.gain**3 * cubed_age, excess):
                break
        return found

    def every_age(self) -> Cohorts:
        """The seeds and the nuclei that first use up the solute, each followed along dL/dt = G(L).

        Unlike `mean_stay`, this sees that old crystals may grow faster, or leave sooner, than young ones.
        """
        starts, found = self._seed_sizes(), Cohorts(np.zeros(1), np.zeros(1))
        seed_volume = sum(number * size**3 for size, number in starts)
        low, high = self._supersaturations[[0, -1]]
        for _ in range(_BISECTIONS):
            excess = (low * high) ** 0.5
            stay = self._stay(excess)
            if stay is None:
                high = excess
                continue
            parts = [self._nuclei(stay), *(self._seeds(stay.kinetics, size, number) for size, number in starts)]
            found = Cohorts(*map(np.concatenate, zip(*parts, strict=True)))
            leaving = found.numbers * _at(stay.kinetics, self.product_removal, found.sizes, 1.0)
            if self._uses_up_solute((leaving * found.sizes**3).sum() - seed_volume, excess):
                high = excess
            else:
                low = excess
        return found

    def _seed_sizes(self) -> list[tuple[float, float]]:
        """A few sizes that stand for the seeds, each with its crystals per m³. They reach far into the tail."""
        levels = np.array([0.0, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999, 0.9999, 1 - 1e-6])
        found = []
        for seeds in self.seeds:
            edges = np.append(0.0, seeds.quantile(levels[1:], 3))
            numbers, volumes = (np.diff(seeds.moment(k, edges)) for k in (0, 3))
            share = 1 / len(self.seeds) / (1 - self.evaporated)
            found += [((v / n) ** (1 / 3), share * n) for n, v in zip(numbers, volumes, strict=True) if min(n, v) > 0]
        return found

    @cached_property
    def _saturation(self) -> float:
        return max(float(self.liquor.saturation(self.solid)), 1e-9)

    @property
    def _supersaturations(self) -> np.ndarray:
        return np.geomspace(1e-4, max(self.liquor.c / self._saturation - 1, 1e-4), 60)

    def _uses_up_solute(self, mu3: float, excess: float) -> bool:
        deposit = self.liquor.solid_density(self.solid) / self.liquor.density * mu3
        return bool(deposit > self.liquor.c - self._saturation * (1 + excess))

    def _stay(self, excess: float) -> Stay | None:
        """By ten steps of Euler's method. None if the crystals outgrow any grid."""
        liquor, time = replace(self.liquor, c=self._saturation * (1 + excess)), self.residence_time
        grown, born = self.size, 0.0
        for _ in range(10):
            mu = [self.number * grown**k + born * (grown - self.size) ** k / (k + 1) for k in range(4)]
            kinetics = Kinetics.of(self.solid, liquor, mu)
            grown += max(float(kinetics.growth(grown)), 0.0) * time / 10
            born += float(kinetics.nucleation()) * time / 10
        if not np.isfinite(grown + born) or grown > LARGEST:
            return None
        collisions = 0.0
        if self.solid.has("agglomeration") and grown > 0:
            collisions = float(kinetics.agglomeration() * kinetics.kernel(grown, grown)) * (self.number + born) * time
        return Stay(grown - self.size, born, collisions, kinetics)

    @cached_property
    def _ages(self) -> np.ndarray:
        """In residence times."""
        oldest = 1.0 if self.tanks is None else _OLDEST
        if self.duration is not None and self.residence_time > 0:
            oldest = min(oldest, self.duration / self.residence_time)
        return oldest * np.append(0.0, np.geomspace(1e-6, 1, 1000))

    def _path(self, kinetics: Kinetics, start: float) -> tuple[np.ndarray, np.ndarray]:
        """A crystal's size at each age, and the chance that it is still there."""
        speeds = np.nan_to_num(kinetics.growth((_SIZES[1:] + _SIZES[:-1]) / 2))
        delays = np.diff(_SIZES) * (_SIZES[1:] > start) / np.fmax(speeds, 1e-30)
        arrivals = np.append(0.0, np.cumsum(delays))
        first = max(int(np.searchsorted(_SIZES, start, "right")) - 1, 0)
        sizes = np.interp(self._ages * self.residence_time, arrivals[first:], _SIZES[first:])
        tanks = self.tanks or 1
        # Removal beyond that of the through-flow, which the gamma distribution of the ages holds already.
        extra = _at(kinetics, self.product_removal, sizes, 1.0) - 1 + _at(kinetics, self.fines_removal, sizes, 0.0)
        exponent = -tanks * cumulative_trapezoid(extra, self._ages, initial=0.0)
        if self.tanks is not None:
            exponent += np.log(special.gammaincc(tanks, tanks * self._ages).clip(1e-300))
            exponent[tanks * self._ages > 600 + 2 * tanks] = -np.inf  # beyond the range of floats
        return sizes, np.exp(exponent.clip(max=0.0))

    def _seeds(self, kinetics: Kinetics, size: float, number: float) -> Cohorts:
        sizes, left = self._path(kinetics, size)
        leaving = -np.diff(left, append=0.0)
        removal = _at(kinetics, self.product_removal, sizes, 1.0) + _at(kinetics, self.fines_removal, sizes, 0.0)
        return Cohorts(sizes, number * leaving / np.fmax(removal, 1 / _OLDEST))

    def _nuclei(self, stay: Stay) -> Cohorts:
        sizes, left = self._path(stay.kinetics, 0.0)
        return Cohorts(sizes, stay.born * left * np.gradient(self._ages))


def _at(kinetics: Kinetics, law: Law | None, sizes: np.ndarray, default: float) -> np.ndarray:
    given = default if law is None else kinetics.at_size(law, sizes)
    return np.broadcast_to(np.nan_to_num(given), sizes.shape)
