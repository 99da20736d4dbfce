"""Short trial runs that decide whether experiments are steered, and by which inputs."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from pyocryst.errors import ComputationError
from pyocryst.simulation.excitation.random_steps import Excitation
from pyocryst.simulation.excitation.steering import Bound, Loop, Steering
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import value_at

RUNS = 8
SOMETIMES, MOSTLY = 0.05, 0.7
"""Shares of the time beyond a limit, from which one and two experiments in three are steered."""


def plan_steering(plant: Plant, excitation: Excitation, bounds: Sequence[Bound]) -> Steering:
    """Steering towards the bounds that random steps cross.

    The pilot has its own fixed seed, so that data of different seeds come from one distribution.
    """
    if not bounds:
        return Steering()
    random = np.random.default_rng(0)
    runs = [_run(plant, excitation, excitation.levels(random, excitation.settling)) for _ in range(RUNS)]
    seen = pd.concat(runs)
    crossed = [b.side * (seen[b.signal] - [value_at(b.value, t) for t in seen["time"]]).to_numpy() > 0 for b in bounds]
    active = {  # of a signal's two bounds, the one crossed more often comes last and stays
        bound.signal: bound
        for bound, beyond in sorted(zip(bounds, crossed, strict=True), key=lambda pair: pair[1].mean())
        if beyond.mean() > SOMETIMES and seen[bound.signal].std() > 0
    }
    if not active:
        return Steering()
    signals = list(active)
    spreads = seen[signals].std().to_numpy()
    responses = np.array([_response(plant, excitation, i, signals) for i in range(len(excitation.ranges))]) / spreads
    # Early effects count most: an input that acts at once steers better than one that acts through another vessel.
    strength = np.einsum("iks,k->is", responses, 1 / np.arange(1, excitation.settling + 1) ** 2)
    pairs = [(i, s) for i, s in zip(*linear_sum_assignment(-strength), strict=True) if responses[i, :, s].max() > 0.1]
    if not pairs:
        return Steering()

    def rise(share: float) -> int:
        return 1 + max(int(np.argmax(responses[i, :, s] >= share * responses[i, :, s].max())) for i, s in pairs)

    loops = tuple(Loop(active[signals[s]], int(i), float(spreads[s])) for i, s in pairs)
    thirds = 2 if np.any(crossed, axis=0).mean() > MOSTLY else 1
    # After a dead time the loop looks further ahead, or it would throw its input from bound to bound.
    return Steering(loops, ahead=rise(0.3) + 2 * (rise(0.1) - 1), interval=rise(0.1), thirds=thirds)


def _run(plant: Plant, excitation: Excitation, levels: np.ndarray) -> pd.DataFrame:
    """A start-up, as far as the plant gets. Failures are for the experiments to report."""
    plant.reset()
    with suppress(ComputationError):
        for row in levels:
            plant.hold(excitation.move(row))
    return plant.to_frame()


def _response(plant: Plant, excitation: Excitation, position: int, signals: list[str]) -> np.ndarray:
    """How far the signals differ, sample by sample, between start-ups with one input at either end of its range."""
    levels, ends = np.full((excitation.settling, len(excitation.ranges)), 0.5), []
    for end in (0.0, 1.0):
        levels[:, position] = end
        ends.append(_run(plant, excitation, levels)[signals].reindex(range(1, excitation.settling + 1)))
    return (ends[1] - ends[0]).abs().fillna(0.0).to_numpy()
