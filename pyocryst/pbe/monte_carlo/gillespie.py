"""Agglomeration and breakage one event at a time, with exact exponential waiting times (Gillespie, 1976)."""

from collections.abc import Iterator
from math import frexp

import numpy as np
from numpy.random import Generator

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.errors import ComputationError
from pyocryst.pbe.daughters import draw_pieces
from pyocryst.pbe.monte_carlo.events import CLASSES, LUMP, RUNAWAY, Events
from pyocryst.pbe.monte_carlo.particles import Particles

_BATCH = 256


def event_driven(particles: Particles, kinetics: Kinetics, duration: float, random: Generator) -> Particles:
    """Every event sees the outcome of those before it.

    Candidates are drawn in batches for slots in the classes, at rates that bound the true ones. An empty slot
    or an unlucky draw is no event. A batch is dropped once a bound fails, which waiting times without memory allow.
    """
    events = Events(particles, kinetics)
    floor, classes = events.floor, events.classes(particles.volumes)
    volumes, weights = (
        [x[classes == c].tolist() for c in range(CLASSES)] for x in (particles.volumes, particles.weights)
    )
    heaviest = [max(found, default=0.0) for found in weights]
    now, budget = 0.0, 2000 * len(particles)
    while now < duration:
        counts = np.array(list(map(len, volumes)))
        if budget < 0 or counts.sum() > 50 * len(particles):
            raise ComputationError(RUNAWAY)
        slots = counts + (counts + 15) // 16
        for wait, a, i, b, j, acceptance, pieces in _candidates(events, slots, np.array(heaviest), random):
            if (now := now + wait) >= duration:
                break
            if i >= len(volumes[a]) or (b < CLASSES and j >= len(volumes[b])):
                continue
            volume, weight = volumes[a][i], weights[a][i]
            own = max(volume, floor)
            if b == CLASSES:
                level = acceptance * events.break_bound[a]
                if level >= events.break_least[a] and level >= events.breaking(own):
                    continue
                products = [[volume * share, weight * count] for share, count in pieces]
            else:
                other, partner, acceptance = max(volumes[b][j], floor), weights[b][j], acceptance * heaviest[b]
                if acceptance >= partner:
                    continue
                level = acceptance / partner * events.join_bound[a, b]  # the lower bound spares most calls of the law
                if level >= events.join_least[a, b] and level >= events.joining(own, other):
                    continue
                factor = 1 + max(other / own, LUMP)
                products = [[own * factor, weight / factor]]
            for found in (volumes[a], weights[a]):
                found[i] = found[-1]
                found.pop()
            budget, bounded = budget - 1, True
            for volume, weight in products:
                c = frexp(max(volume / floor, 1.0))[1] - 1
                if c >= CLASSES:
                    raise ComputationError(RUNAWAY)
                volumes[c].append(volume)
                weights[c].append(weight)
                bounded = bounded and len(volumes[c]) <= slots[c] and weight <= heaviest[c]
                heaviest[c] = max(heaviest[c], weight)
            if not bounded:
                break
    return Particles(particles.exponent, events.size(np.concatenate(volumes)), np.concatenate(weights))


def _candidates(
    events: Events, slots: np.ndarray, heaviest: np.ndarray, random: Generator
) -> Iterator[tuple[float, int, int, int, int, float, list[list[float]]]]:
    """The wait, a class and a slot, the partner's (class CLASSES for a break), a uniform number, and the pieces."""
    rates = np.cumsum(slots[:, None] * np.column_stack([events.join_bound * slots * heaviest, events.break_bound]))
    pair, first, second, acceptance, split = random.random((5, _BATCH))
    a, b = np.divmod(np.searchsorted(rates[:-1], pair * rates[-1], "right"), CLASSES + 1)
    i, j = (first * slots[a]).astype(int), (second * slots[b % CLASSES]).astype(int)
    waits = random.standard_exponential(_BATCH) / max(rates[-1], 1e-300)
    shares, counts = draw_pieces(events.kinetics.material.fragments, split, random)
    pieces = np.stack([shares[::-1].T, counts[::-1].T], axis=-1)
    return zip(*(x.tolist() for x in (waits, a, i, b, j, acceptance, pieces)), strict=True)
