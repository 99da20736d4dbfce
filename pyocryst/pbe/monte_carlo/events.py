"""Agglomeration and breakage of weighted particles, advanced in time steps.

Agglomeration follows the mass flow algorithm (Eibeck and Wagner, 2001): particle i takes on the volume of a
crystal of j at the rate β·w_j, and its weight falls so that it carries the same volume as before. Particle j does
not change. A break makes two particles of one, whose weights add up to the number of pieces. So every
event conserves volume exactly.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.errors import ComputationError
from pyocryst.pbe.daughters import draw_pieces
from pyocryst.pbe.monte_carlo.particles import Particles

LUMP = 0.01
"""Partners below this share of a crystal's volume are taken in lumps of that share, at the same mean rate."""
CLASSES, _ABOVE = 80, 20
"""Classes that double in volume, and how many of them lie above the largest particle."""
RUNAWAY = "agglomeration or breakage runs away, as in gelation or shattering; check those laws, or stop earlier"


class Events:
    """The rates of events among some particles, with bounds for each class of volume from its edges."""

    def __init__(self, particles: Particles, kinetics: Kinetics) -> None:
        self.kinetics, self.exponent = kinetics, particles.exponent
        self.floor = float(particles.volumes.max() or 1e-30) * 2.0 ** (_ABOVE - CLASSES)
        self._factor = float(kinetics.agglomeration())
        edges = self.floor * 2.0 ** np.arange(CLASSES + 1)
        with np.errstate(all="ignore"):
            beta = self._beta(edges[:, None], edges) + np.zeros((CLASSES + 1, CLASSES + 1))
            breaks = self.breaking(edges) + np.zeros(CLASSES + 1)
        corners = np.array([beta[1:, 1:], beta[1:, :-1], beta[:-1, 1:], beta[:-1, :-1]])
        self.join_least = corners.min(axis=0) * np.minimum(1, edges[:-1] / (LUMP * edges[1:, None]))
        self.break_least = np.minimum(breaks[1:], breaks[:-1])
        self.join_bound = corners.max(axis=0) * np.minimum(1, edges[1:] / (LUMP * edges[:-1, None]))
        self.break_bound = np.maximum(breaks[1:], breaks[:-1])
        for name, bound in (("agglomeration", self.join_bound), ("breakage", self.break_bound)):
            occupied = bound[(slice(CLASSES - _ABOVE),) * bound.ndim]
            if not (occupied >= 0).all():
                raise ComputationError(f"{name} is negative or undefined at some size; check that law")
            np.nan_to_num(bound, copy=False, posinf=1e100).clip(0, out=bound)

    def size(self, volume: Any) -> Any:
        """The size of a crystal of this volume."""
        return volume if self.exponent == 1 else np.cbrt(volume)

    def classes(self, volumes: np.ndarray) -> np.ndarray:
        """The class of each volume."""
        index = np.frexp(np.maximum(volumes / self.floor, 1.0))[1] - 1
        if index.max(initial=0) >= CLASSES:
            raise ComputationError(RUNAWAY)
        return index

    def breaking(self, volume: Any) -> Any:
        """Breaks per second."""
        return self.kinetics.breakage(self.size(volume))

    def joining(self, own: Any, other: Any) -> Any:
        """Events per second and unit of the partner's weight. Volumes must not be below `floor`."""
        return self._beta(own, other) * other / np.maximum(other, LUMP * own)

    def _beta(self, own: Any, other: Any) -> Any:
        return self._factor * self.kinetics.kernel(self.size(own), self.size(other)) if self._factor else 0.0


def has_events(kinetics: Kinetics) -> bool:
    """Whether crystals join or break."""
    return kinetics.material.has("agglomeration") or kinetics.material.has("breakage")


def event_frequency(particles: Particles, kinetics: Kinetics) -> float:
    """About how fast events change the distribution, per second."""
    if not (has_events(kinetics) and len(particles)):
        return 0.0
    events, middle = Events(particles, kinetics), 2.0 ** np.arange(CLASSES)
    numbers = np.bincount(events.classes(particles.volumes), particles.weights, CLASSES)
    gain = np.maximum(middle, LUMP * middle[:, None])
    rates = (events.join_bound * gain / (gain + middle[:, None])) @ numbers
    rates += max(kinetics.material.fragments - 1, 1) * events.break_bound
    by_number, by_volume = (np.average(rates, weights=numbers * middle**k) for k in (0, 1))
    # Nuclei that large crystals sweep up at once need no step of their own, as each particle keeps its own clock.
    return float(np.clip(by_number, by_volume, 20 * by_volume))


def time_driven(particles: Particles, kinetics: Kinetics, duration: float, random: Generator) -> Particles:
    """All particles at once, each with partners from the population at the middle of the step: second order."""
    events, partners = Events(particles, kinetics), particles
    if kinetics.material.has("agglomeration"):
        partners = _simulated(particles, particles, events, duration / 2, random)
    return _simulated(particles, partners, events, duration, random)


def _simulated(
    particles: Particles, partners: Particles, events: Events, duration: float, random: Generator
) -> Particles:
    """Each round gives every particle with time left its next candidate event, and accepts some (thinning)."""
    partner_classes = events.classes(partners.volumes)
    numbers = np.bincount(partner_classes, partners.weights, CLASSES)
    starts = np.append(0, np.cumsum(np.bincount(partner_classes, minlength=CLASSES)))
    partners = partners[np.argsort(partner_classes.astype(np.int8), kind="stable")]
    others = np.maximum(partners.volumes, events.floor)
    # Shares within each class, since weights differ between classes by more than a sum can resolve.
    cumulative = np.cumsum(partners.weights / np.repeat(numbers, np.diff(starts)).clip(1e-300))
    class_starts = np.append(0.0, cumulative)[starts]
    table = np.cumsum(np.column_stack([events.join_bound * numbers, events.break_bound]), axis=1)
    totals = table[:, -1].clip(1e-300)
    choices = (table / totals[:, None] + np.arange(CLASSES)[:, None]).ravel()

    volume, weight, remaining = particles.volumes, particles.weights, np.full(len(particles), duration)
    done: list[tuple[np.ndarray, np.ndarray]] = []
    while volume.size:
        if len(done) > 5000 or volume.size > 50 * len(particles):
            raise ComputationError(RUNAWAY)
        own_class = events.classes(volume)
        remaining = remaining - random.standard_exponential(volume.size) / totals[own_class]
        done.append((volume[remaining <= 0], weight[remaining <= 0]))
        volume, weight, own_class, remaining = (x[remaining > 0] for x in (volume, weight, own_class, remaining))
        kind, position, acceptance = random.random((3, volume.size))
        kind = (np.searchsorted(choices, own_class + kind, "right") - own_class * (CLASSES + 1)).clip(0, CLASSES)
        own = np.maximum(volume, events.floor)

        i = np.flatnonzero(kind < CLASSES)
        drawn = class_starts[kind[i]] + position[i] * np.diff(class_starts)[kind[i]]
        j = np.searchsorted(cumulative, drawn).clip(0, others.size - 1)
        accepted = acceptance[i] * events.join_bound[own_class[i], kind[i]] < events.joining(own[i], others[j])
        i, j = i[accepted], j[accepted]
        factor = 1 + np.maximum(others[j] / own[i], LUMP)
        volume[i], weight[i] = own[i] * factor, weight[i] / factor

        i = np.flatnonzero(kind == CLASSES)
        i = i[acceptance[i] * events.break_bound[own_class[i]] < events.breaking(own[i])]
        shares, counts = draw_pieces(events.kinetics.material.fragments, position[i], random)
        volume, weight = np.append(volume, volume[i] * shares[1]), np.append(weight, weight[i] * counts[1])
        remaining = np.append(remaining, remaining[i])
        volume[i] *= shares[0]
        weight[i] *= counts[0]
    volume, weight = map(np.concatenate, zip(*done, strict=True))
    return Particles(particles.exponent, events.size(volume), weight)
