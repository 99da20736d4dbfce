"""All that an NLP asks beyond its equations, as one-sided limits c(x) <= slack."""

import numpy as np
from scipy import sparse

from pyocryst.solvers.optimization.feasible_path.simulator import Simulator
from pyocryst.solvers.optimization.nlp import Data, Nlp


class LimitRows:
    """Each finite side of a row that is no equation, and each finite bound of a dependent variable, is a limit.

    A *slack* of the NLP is a variable that only relaxes limits, at a constant price, as the excess of a soft limit
    does. A limit without one is *hard*, and gets a slack of its own. Each limit is measured in units of its slack.

    Args:
        x: A point at which to measure the hard limits by their largest terms.
        inputs: Variables that are never taken for slacks.
        normalised: The rows that are in units of their own scale already.

    Attributes:
        places: Each limit's place among the NLP's rows, followed by its variables.
        signs: 1 for an upper side, and −1 for a lower one.
        factors: From a row's or a variable's distance to its bound, to the limit's value.
        slacks, prices: The NLP's slacks, by position, and their cost.
        slack_of: Each limit's slack. Those of the hard limits are numbered after the NLP's.
        on_decisions_alone: Whether a limit is free of the dynamics, as a rate limit is.
    """

    def __init__(
        self, nlp: Nlp, data: Data, simulator: Simulator, x: np.ndarray, inputs: np.ndarray, normalised: np.ndarray
    ) -> None:
        # The limits: first every finite lower side, and then every finite upper one.
        system, self._rows = simulator.system, len(nlp.constraints)
        limited = np.append(np.setdiff1d(np.arange(self._rows), system.equations), self._rows + system.dependents)
        lower, upper = np.append(data.row_lower, data.lower), np.append(data.row_upper, data.upper)
        bounds = np.append(lower[limited], upper[limited])
        finite = np.isfinite(bounds)
        self.places, self._bounds = np.tile(limited, 2)[finite], bounds[finite]
        self.signs = np.repeat([-1.0, 1.0], limited.size)[finite]

        # The slacks: bounded below only, with a price, and in no equation or second derivative.
        jacobian, gradient = simulator.jacobian(x), simulator.gradient(x)
        slopes = self._pick(jacobian, self.signs)
        priced = np.flatnonzero(np.isfinite(data.lower) & np.isposinf(data.upper) & (gradient > 0))
        excluded = np.concatenate([inputs, nlp.scaled.curved, jacobian[system.equations].indices])
        self.slacks = _relaxing(slopes, np.setdiff1d(priced, excluded))
        self.prices = gradient[self.slacks]

        relaxed = slopes[:, self.slacks].tocoo()
        self.hard = ~np.isin(np.arange(self.places.size), relaxed.row)
        self.slack_of = self.slacks.size + np.cumsum(self.hard) - 1
        self.slack_of[relaxed.row] = relaxed.col
        self.on_decisions_alone = np.diff(slopes[:, system.dependents].indptr) == 0

        # A limit's unit is that of its slack, its own scale, or else its largest term.
        terms, units = (slopes * np.fmax(np.abs(x), simulator.floor)).tocoo(), np.zeros(self.places.size)
        np.maximum.at(units, terms.row, np.nan_to_num(np.abs(terms.data), posinf=0.0))
        units[np.isin(self.places, normalised) | (units == 0)] = 1.0
        units[relaxed.row] = -relaxed.data
        self.factors = self.signs / units

    def _pick(self, jacobian: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
        picked = sparse.vstack([jacobian, sparse.eye_array(jacobian.shape[1], format="csr")], format="csr")[self.places]
        picked.data *= np.repeat(factors, np.diff(picked.indptr))
        return picked

    def values(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """c, for a point whose slacks are at their lower bounds."""
        return self.factors * (np.append(rows, x)[self.places] - self._bounds)

    def jacobian(self, of_rows: sparse.csr_array) -> sparse.csr_array:
        """Of c by all variables."""
        return self._pick(of_rows, self.factors)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """The least value of each slack under which the limits hold."""
        found = np.zeros(self.slacks.size + self.hard.sum())
        np.maximum.at(found, self.slack_of, values)
        return found

    def spread(self, multipliers: np.ndarray, variables: int) -> list[np.ndarray]:
        """The limits' multipliers as those of the NLP's rows, and of its bounds."""
        every = np.zeros(self._rows + variables)
        np.add.at(every, self.places, multipliers * self.factors)
        return np.split(every, [self._rows])


def _relaxing(slopes: sparse.csr_array, candidates: np.ndarray) -> np.ndarray:
    """The candidates that tighten no limit, and share none with each other."""
    candidates = np.setdiff1d(candidates, slopes.indices[~(slopes.data < 0)])
    own = slopes[:, candidates]
    return np.delete(candidates, own[np.flatnonzero(np.diff(own.indptr) > 1)].indices)
