"""What a model asks of the particles in a vessel or a stream, which its moments cannot tell: these set its Params.

Each has the Monte Carlo method's `blocks` of one place at all times. They all get the same values, or a new System
would take them for a profile.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import Block

from pyocryst.errors import ComputationError
from pyocryst.pbe.monte_carlo.particles import Particles
from pyocryst.solvers.symbolic.evaluation import evaluator

Values = Callable[[Any], Any]
"""Gives the value of a variable or a mutable parameter."""


class Reading:
    """The base. `tracer` is the expression of mu5 there, which shows where the crystals come from."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks, self.present, self.tracer = blocks, blocks[-1], blocks[-1].tracer

    def update(self, particles: Particles, values: Values) -> None:
        """Set the Params for these particles."""
        raise NotImplementedError


class Quantiles(Reading):
    """d10, d50, d90 and width."""

    def update(self, particles: Particles, values: Values) -> None:
        quantiles = particles.quantiles(self.present.weighting)
        for block in self.blocks:
            block.quantile.store_values(quantiles)


class Undersize(Reading):
    """The share of the volume below a size."""

    def update(self, particles: Particles, values: Values) -> None:
        share = particles.share_below(float(evaluator(values)(self.present.limit)))
        for block in self.blocks:
            block.share_below.set_value(share)


class Selection(Reading):
    """A weight on size, as in a classifier. The model has its mean over each moment."""

    def weights(self, sizes: np.ndarray, values: Values) -> np.ndarray:
        """The weight of each size."""
        size, sizes = self.present.any_size, np.maximum(sizes, 1e-30)
        found = evaluator(lambda member: sizes if member is size else values(member))(self.present.weight)
        if not np.isfinite(found).all():
            raise ComputationError("a law that selects crystals by size is undefined at some size; check it")
        return np.broadcast_to(found, sizes.shape)

    def update(self, particles: Particles, values: Values) -> None:
        selected = (particles * self.weights(particles.sizes, values)).moments
        of_nuclei = np.full(selected.size, self.weights(np.zeros(1), values)[0])
        means = np.divide(selected, particles.moments, out=of_nuclei, where=particles.moments > 0)
        for block in self.blocks:
            block.mean_weight.store_values(dict(enumerate(means.tolist())))


_KINDS = {"mean_weight": Selection, "quantile": Quantiles, "share_below": Undersize}
"""By the Param that marks each. A size that Undersize takes may be a quantile, so it comes last."""


def readings_of(model: Block, time: Any) -> list[Reading]:
    """All that a model's Monte Carlo blocks ask for."""
    places: dict[tuple[int, str], dict[float, Block]] = defaultdict(dict)
    for block in model.block_data_objects(active=True):
        if getattr(block, "reads_particles", False):
            instant = block
            while instant is not model and instant.parent_component().index_set() is not time:
                instant = instant.parent_block()
            path = "" if block is instant else block.getname(fully_qualified=True, relative_to=instant)
            places[id(instant.parent_component()), path][instant.index() or 0.0] = block
    groups = [[blocks[t] for t in sorted(blocks)] for blocks in places.values()]
    return [kind(blocks) for name, kind in _KINDS.items() for blocks in groups if blocks[0].component(name) is not None]
