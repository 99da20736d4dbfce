"""Stepping a flowsheet whose crystals are Monte Carlo particles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from pyocryst.errors import ComputationError, InputError
from pyocryst.pbe.method import stochastic_units
from pyocryst.pbe.monte_carlo.constant_number import CHANGE
from pyocryst.pbe.monte_carlo.continuous_change import advected, speed, stretching
from pyocryst.pbe.monte_carlo.events import pace
from pyocryst.pbe.monte_carlo.particles import Particles, mixture
from pyocryst.simulation.particle_compartments import Compartment, transfer_matrix
from pyocryst.solvers.integration.input_polynomial import at_end, at_start, part
from pyocryst.solvers.integration.integrator import Integrator, Point
from pyocryst.solvers.symbolic.dae import Dae

MISMATCH = 3e-4
"""How far the particles' number and volume may end from the integrator's in one substep."""
_TRACE = np.array([1e4, 1e-8])
"""The mu0 and mu3 below which that mismatch is absolute."""


@dataclass(frozen=True)
class ParticlePoint(Point):
    """A point with its particles. Random numbers follow from `substeps`, so a failed step uses none up."""

    particles: tuple[Particles, ...] = ()
    substeps: int = 0
    step: float = np.inf
    """The length of the next substep to try."""


class ParticleStepper:
    """An Integrator for flowsheets with particles, by Strang splitting.

    A substep is half the events, half the transport, growth and nucleation, and the other halves in reverse. Between
    the events, SUNDIALS integrates the liquid with the moments. That gives the particles their kinetics, the volume
    they must end with, and, by how far they miss it, the length of the next substep.
    """

    def __init__(self, dae: Dae, tolerance: float = 1e-9) -> None:
        self.dae, self._integrator = dae, Integrator(dae, tolerance)
        self._position = {id(v): i for i, v in enumerate(dae.states + dae.rates + dae.algebraics + dae.inputs)}
        units = stochastic_units(dae.instant.model)
        vessels = [unit for unit in units if hasattr(unit, "compartments")]
        states = {id(state): i for i, state in enumerate(dae.states)}
        self._places = [Compartment(unit, block, states) for unit in vessels for block in unit.compartments()]
        self._feeds = [unit for unit in units if "slurry" in unit.config and unit.component("seeds") is not None]
        self._seed = units[0].config.pbe.seed
        for feed in self._feeds:
            if any(id(member) in self._position for member in feed.seeds.values()):
                raise InputError(f"{feed.name}.seeds cannot vary under Monte Carlo; vary the flow of a seeded Feed")
        self._given = [feed.config.slurry.population(feed.config.pbe) for feed in self._feeds]
        random = np.random.default_rng([self._seed, 0])
        self._entering = [feed.config.pbe.sample(feed.config.slurry.seeds, random) for feed in self._feeds]

    def point(self, states: np.ndarray, inputs: np.ndarray, near: Point | None = None) -> ParticlePoint:
        """The point at these states, with the particles of a point `near` by, or else of the seeds."""
        if not isinstance(near, ParticlePoint):
            random = np.random.default_rng([self._seed, 1])
            particles = tuple(place.method.sample(place.seeds(self._feeds, states), random) for place in self._places)
            near = ParticlePoint(**vars(self._integrator.point(states, inputs, near)), particles=particles)
        return self._settled(replace(near, states=states), inputs, figures=True)

    def advance(self, start: Point, inputs: np.ndarray, duration: float) -> ParticlePoint:
        """The point `duration` later. The inputs hold, or have the rows of a polynomial; see `input_polynomial`."""
        assert isinstance(start, ParticlePoint)
        point, left = self._settled(start, at_start(inputs)), duration
        while left > 0:
            rest = part(inputs, 1 - left / duration, 1)
            longest = min(point.step, self._longest(point, at_start(rest)))
            if longest < 1e-10 * duration:
                raise ComputationError("the particles change too fast to follow; check the kinetics and the inputs")
            step = left / max(np.ceil(left / longest), 1)
            end, error = self._substep(point, part(rest, 0, step / left), step)
            if error <= 1:
                point, left = end, left - step
            factor = float(np.clip(0.8 * max(error, 1e-9) ** (-1 / 3), 0.2, 3.0))
            point = replace(point, step=max(step * factor, point.step if factor > 1 and step < longest / 2 else 0.0))
        return self._settled(point, at_end(inputs), figures=True)

    def store(self, point: Point, inputs: np.ndarray) -> None:
        """Write a point into the model, and leave each compartment's particles on its block."""
        assert isinstance(point, ParticlePoint)
        self._integrator.store(point, inputs)
        for place, particles in zip(self._places, point.particles, strict=True):
            place.show(particles, figures=True)
            place.block.pbe[place.now].particles = particles

    def _settled(self, point: ParticlePoint, inputs: np.ndarray, figures: bool = False) -> ParticlePoint:
        """The point with the moments, and the model with the Params, of its particles."""
        states = point.states.copy()
        for place, particles in zip(self._places, point.particles, strict=True):
            states[place.moments] = particles.moments
            place.show(particles, figures)
        return replace(point, **vars(self._integrator.point(states, inputs, point)))

    def _reader(self, point: Point, inputs: np.ndarray) -> Callable[[Any], float]:
        values = np.concatenate([point.states, point.unknowns, inputs])
        return lambda v: values[self._position[id(v)]] if id(v) in self._position else v.value

    def _loading(self) -> list[float]:
        """How many times its first seeds each feed now carries."""
        factors = []
        for feed, first in zip(self._feeds, self._given, strict=True):
            now = np.array([member.value for member in feed.seeds.values()])
            factors.append(now[0] / (first[0] or 1.0))
            if not np.allclose(now, factors[-1] * first, 1e-6, 0):
                raise InputError(f"{feed.name}.seeds: Monte Carlo cannot tell their sizes; scale all six alike")
        return factors

    def _transfer(self, point: Point, inputs: np.ndarray) -> np.ndarray:
        def rates(states: np.ndarray) -> np.ndarray:
            return self._integrator.point(states, inputs, point).unknowns

        return transfer_matrix(self._places, self._feeds, point.states, rates)

    def _longest(self, point: ParticlePoint, inputs: np.ndarray) -> float:
        """The substep that the rates allow. Seeds enter in two lots in each, so it is well below a residence time."""
        value, seeded = self._reader(point, inputs), [len(particles) > 0 for particles in self._entering]
        fastest = 0.4 * self._transfer(point, inputs)[:, len(self._places) :][:, seeded].max(initial=1e-300)
        for place, particles in zip(self._places, point.particles, strict=True):
            kinetics = place.kinetics(value, particles.moments)
            fastest = max(fastest, place.seconds * max(pace(particles, kinetics), stretching(particles, kinetics)))
        return CHANGE / fastest

    def _substep(self, start: ParticlePoint, inputs: np.ndarray, step: float) -> tuple[ParticlePoint, float]:
        """The point one substep later, and its mismatch over what is allowed."""
        random, count = np.random.default_rng([self._seed, 2 + start.substeps]), len(self._places)
        first_half, second_half = part(inputs, 0, 0.5), part(inputs, 0.5, 1)
        first, halfway, last = at_start(inputs), at_end(first_half), at_end(inputs)
        start = self._settled(self._after_events(start, first, step / 2, random), first)
        middle = self._integrator.advance(start, first_half, step / 2)
        end = self._integrator.advance(middle, second_half, step / 2)
        flow = expm(self._transfer(middle, halfway) * step / 2)[:count]
        flow[:, count:] *= self._loading()
        value, grown, shrinking = self._reader(middle, halfway), [], []
        for place, row in zip(self._places, flow, strict=True):
            kinetics = place.kinetics(value, middle.states[place.moments])
            mixed = mixture([*start.particles, *self._entering], row, random)
            grown.append(advected(mixed, kinetics, step * place.seconds, place.method.particles, random))
            shrinking.append(bool((speed(kinetics, np.zeros(1)) < 0).any()))
        states, value, arrived, error = end.states.copy(), self._reader(end, last), [], 0.0
        largest = np.max([np.asarray(end.sizes)[place.moments[[0, 3]]] for place in self._places], axis=0)
        for place, row in zip(self._places, flow, strict=True):
            particles, wanted = mixture([*grown, *self._entering], row, random), end.states[place.moments[[0, 3]]]
            found, volume = particles.moments[[0, 3]], particles.moments[3]
            miss = np.abs(found - wanted) / (np.abs(wanted) + 1e-3 * largest + _TRACE) / MISMATCH
            # The moment equations cannot tell when crystals vanish, so their number is then no guide.
            error = max(error, miss[1], 0.0 if any(shrinking) else miss[0])
            # Mass is conserved exactly: the sizes take up the mismatch, and the liquid what they cannot.
            ratio = float(np.clip(wanted[1] / volume, 0.99, 1.01)) if volume > 0 else 1.0
            place.dissolve(states, value, wanted[1] - ratio * volume)
            arrived.append(replace(particles, sizes=particles.sizes * np.cbrt(ratio)))
        point = replace(start, **{**vars(end), "states": states}, particles=tuple(arrived), substeps=start.substeps + 1)
        if error > 1:
            return point, error
        particles_after = self._after_events(point, last, step / 2, random).particles
        kept = (p.resampled(at.method.particles, random) for at, p in zip(self._places, particles_after, strict=True))
        return self._settled(replace(point, particles=tuple(kept)), last), error

    def _after_events(self, point: ParticlePoint, inputs: np.ndarray, step: float, random: Generator) -> ParticlePoint:
        value = self._reader(point, inputs)
        particles = (
            place.method.after_events(p, place.kinetics(value, p.moments), step * place.seconds, random)
            for place, p in zip(self._places, point.particles, strict=True)
        )
        return replace(point, particles=tuple(particles))
