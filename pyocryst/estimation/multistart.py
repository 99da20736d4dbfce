"""Multistart parameter estimation for any System."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.estimation.experiment import Experiment
from pyocryst.estimation.report import COST_TOLERANCE, ParameterEstimate, report
from pyocryst.estimation.residuals import Evaluation, Predictor, Residuals
from pyocryst.estimation.search import Optimum, Search

MAX_STARTS = 8
AGREEING_STARTS = 3
"""Unless told how many starts to make, a search ends once so many agree on the best fit."""
_CANDIDATES = 4
"""Random points for each start. The best are kept, since a poor one costs much and seldom wins."""


def estimate(
    predictor: Predictor,
    experiments: Sequence[Experiment],
    starts: int | None = None,
    seed: int = 0,
    evaluations: int = 300,
    on_start: Callable[[], None] | None = None,
) -> ParameterEstimate:
    """Fit a predictor's parameters from their guesses and from random starts, each with so many `evaluations`."""
    residuals = Residuals(predictor, experiments)
    search, optima = Search(residuals, evaluations), list[Optimum]()
    with np.errstate(all="ignore"):
        for start in _starts(search, starts or MAX_STARTS, seed):
            optima.append(search.run(start))
            if on_start is not None:
                on_start()
            least = min(optimum.cost for optimum in optima)
            agreed = sum(optimum.converged and optimum.cost < least + COST_TOLERANCE for optimum in optima)
            if len(optima) == (starts or MAX_STARTS) or (starts is None and agreed >= AGREEING_STARTS):
                break
        if not optima:
            raise ComputationError(
                "the experiments cannot be simulated from any start; check the columns' units and the first guesses"
            )
        # Of equally good fits the earliest is kept, so that a parameter without effect stays at its guess.
        close = [optimum for optimum in optima if optimum.converged and optimum.cost < least + 0.05]
        cheapest = min(optima, key=lambda x: x.cost if x.converged else x.cost + COST_TOLERANCE)
        return report(residuals, close[0] if close else cheapest, optima)


def _starts(search: Search, count: int, seed: int) -> Iterator[Evaluation]:
    residuals = search.residuals
    guess = residuals.at(np.zeros(residuals.size))
    if math.isfinite(search.cost(guess)):
        yield guess
    points = np.pad(residuals.coordinates.starts(_CANDIDATES * count, seed), ((0, 0), (0, len(residuals.refined))))
    for batch in points.reshape(count, _CANDIDATES, -1):
        start = min(map(residuals.at, batch), key=search.cost)
        if math.isfinite(search.cost(start)):
            yield start
