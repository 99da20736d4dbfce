"""Where a flowsheet holds particles, and how it moves them, read off the Pyomo model itself."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.core import Block
from pyomo.environ import units

from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.errors import InputError
from pyocryst.pbe.method import MOMENTS
from pyocryst.pbe.monte_carlo.constant_number import STRATA
from pyocryst.pbe.monte_carlo.particles import Particles
from pyocryst.pbe.seeds import Seeds


class Compartment:
    """A well-mixed block of a Monte Carlo crystallizer. `position` finds a variable among the DAE's states."""

    def __init__(self, unit: Any, block: Block, position: Mapping[int, int]) -> None:
        self.unit, self.block, self.method, self.now = unit, block, unit.config.pbe, unit.time.last()
        self.moments = np.array([position[id(block.population[self.now, k])] for k in range(MOMENTS)])
        self._c, self._T = (position.get(id(variable[self.now])) for variable in (block.c, block.T))
        time_units = unit.flowsheet().time_units
        self.seconds = 1.0 if time_units is None else units.convert_value(1.0, time_units, units.s)
        """In one unit of the flowsheet's time."""

    def seeds(self, feeds: list[Any], states: np.ndarray) -> Seeds | None:
        """The seeds that it starts with: those that have its moments, of its `initial_slurry` or else of a feed."""
        if not states[self.moments].any():
            return None
        for slurry in [getattr(self.unit, "initial_slurry", None), *(feed.config.slurry for feed in feeds)]:
            if slurry is not None and np.allclose(slurry.population(self.method), states[self.moments], 1e-6, 0):
                return slurry.seeds
        raise InputError(f"{self.block.name}: moments alone give no particles; set its start with fix_initial(slurry)")

    def kinetics(self, value: Callable[[Any], float], moments: np.ndarray) -> Kinetics:
        """The rates where `value` gives the variables."""
        parameters = {name: value(member) for name, member in self.unit.properties.parameters.items()}
        liquid = value(self.block.T[self.now]), value(self.block.c[self.now])
        return Kinetics(self.unit.config.material, *liquid, list(moments.clip(0)), parameters)

    def dissolve(self, states: np.ndarray, value: Callable[[Any], float], volume: float) -> None:
        """Give the liquid this much of mu3, and take the heat for it."""
        p = self.unit.properties
        mass = volume * value(p.shape_factor) * value(p.crystal_density) / value(p.liquid_density)
        states[self._c] += mass
        if self.block.component("dT_dt") is not None:  # else the temperature is prescribed
            states[self._T] += mass * value(p.heat_of_crystallization) / value(p.heat_capacity)

    def show(self, particles: Particles, figures: bool = False) -> None:
        """Set the method's Params. All time points get the same, or a new System would take them for a profile."""
        blocks = list(self.block.pbe.values())
        if blocks[0].component("strata") is not None:
            strata = {(k, q): x for k in range(3) for q, x in enumerate(particles.strata(k, STRATA).tolist())}
            for block in blocks:
                block.strata.store_values(strata)
        if figures:
            quantiles = particles.quantiles(self.method.weighting)
            for block in blocks:
                block.quantile.store_values(quantiles)


def transfer_matrix(
    places: list[Compartment], feeds: list[Any], states: np.ndarray, rates: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A with d(n)/dt = A n by flow alone, where n lists the compartments and then the feeds, which never change.

    Without nucleation the rate of mu0 is linear in the mu0s, so each column is the answer to one of them alone.
    """
    rows, count = [place.moments[0] for place in places], len(places)
    switches, given = [place.block.pbe[place.now].nucleating for place in places], [f.seeds[0].value for f in feeds]
    scale = max(*states[rows], *given, 1.0)

    def response(numbers: np.ndarray) -> np.ndarray:
        probe = states.copy()
        probe[rows] = scale * numbers[:count]
        for feed, number in zip(feeds, numbers[count:], strict=True):
            feed.seeds[0].set_value(scale * number)
        return np.append(rates(probe)[rows] / scale, np.zeros(len(feeds)))

    try:
        for switch in switches:
            switch.set_value(0.0)
        matrix = np.column_stack([response(column) for column in np.eye(count + len(feeds))])
        ramp = np.linspace(1, 2, len(matrix)) ** 2
        misfit = np.abs(response(ramp) - matrix @ ramp).max()
    finally:
        for member, number in zip(switches + [f.seeds[0] for f in feeds], [1.0] * count + given, strict=True):
            member.set_value(number)
    if max(misfit, -(matrix - np.diag(np.diag(matrix))).min()) > 1e-6 * np.abs(matrix).max():
        raise InputError(
            "Monte Carlo needs crystals to move in proportion to their number; use upwind transport and flows of "
            "zero or more, and let seeds enter through a Feed"
        )
    return matrix
