"""The discretisation error of a plan: its distance from what the plant's integrator makes of the same inputs.

The two tolerances are choices. Feedback corrects an error in a prediction at the next step, while a hard limit that has
been passed stays so.
"""

from dataclasses import dataclass

import numpy as np

from pyocryst.control.transcriptions.collocation import Collocation
from pyocryst.errors import ComputationError
from pyocryst.solvers.integration.integrator import Point
from pyocryst.solvers.symbolic.expressions import leaves

PREDICTION_TOLERANCE = 0.05
"""For a signal at the end of a sample, as a share of its scale, or of its range in the plans if that is larger."""
LIMIT_TOLERANCE = 0.01
"""For the excess over a hard limit at any point, as a share of the same."""
SMALL = 0.01
"""No variable counts as smaller than this share of its size in a cold start. That keeps out the noise around zero."""


@dataclass(frozen=True)
class _Miss:
    """A signal at a point. `ratio` is its error or excess over the tolerance."""

    ratio: float
    name: str
    point: float
    planned: float
    simulated: float


class PlanAccuracy:
    """In the goal's signals, and in the variables that the model bounds, constrains or optimises.

    Arrays have a row for each point, and a column for each of the goal's signals and then of the model's variables.
    """

    def __init__(self, horizon: Collocation) -> None:
        self.horizon, system, dae = horizon, horizon.system, horizon.system.dae
        self._signals = [name for name in horizon.goal.signals if name not in system.inputs]
        self._variables = dae.states + dae.rates + dae.algebraics
        place = {id(member): i for i, member in enumerate(self._variables + dae.outputs)}
        self._places = [place[id(system.signal(name))] for name in self._signals] + list(range(len(self._variables)))
        constrained = set(map(id, leaves(horizon.parts())))
        self._constrained = np.array([False] * len(self._signals) + [id(v) in constrained for v in self._variables])
        self._extremes = np.empty((0, len(self._places)))
        """The least and the greatest planned values so far."""

    def _scale(self, name: str) -> float:
        """That of a reward is the change that is worth 1 to the solver."""
        goal, factor = self.horizon.goal, self.horizon.goal_rows.cost_factor
        rewards = [group[name] for group in (goal.rewards, goal.final.rewards) if name in group]
        worth_one = [term.scale / abs(factor * term.reward) for term in rewards if term.reward]
        return float(np.fmin.reduce([self.horizon.scale_of(name), *worth_one]))

    def describe(self, samples: int) -> str:
        """In words, the worst miss within so many samples of the plan that the model holds. Empty if there is none.

        An unstable plant makes any error large. So the whole plan is simulated only if one sample, started from the
        plan's own state, has more than its share of the tolerance.
        """
        horizon = self.horizon
        points = [t for t in horizon.points if horizon.sample_of[t] < samples]
        try:
            plan = {t: horizon.planned(t) for t in points}
            planned = self._values(list(plan.values()))
            starts = [None, *(plan[end] for end in horizon.ends[: samples - 1])]  # None is the measured state
            pieces = [point for k, start in enumerate(starts) for _, point in horizon.integrate(range(k, k + 1), start)]
            miss = self._worst(points, planned, self._values(pieces))
            if samples > 1 and miss.ratio > 1 / samples:
                whole = [point for _, point in horizon.integrate(range(samples))]
                miss = self._worst(points, planned, self._values(whole))
        except ComputationError as error:
            return f"it cannot be simulated ({error})"
        if miss.ratio <= 1:
            return ""
        return (
            f"{horizon.lengths.elapsed(miss.point):.3g} samples ahead, {miss.name} is {miss.planned:.5g} in the plan "
            f"and {miss.simulated:.5g} in a simulation"
        )

    def _values(self, path: list[Point]) -> np.ndarray:
        return np.array([np.concatenate([point.states, point.unknowns, point.outputs])[self._places] for point in path])

    def _worst(self, points: list[float], planned: np.ndarray, simulated: np.ndarray) -> _Miss:
        """A signal without a value, such as a mean size before there are crystals, has no error."""
        horizon, errors = self.horizon, np.nan_to_num(np.abs(planned - simulated))
        is_end, is_signal = np.isin(points, horizon.ends), np.arange(errors.shape[1]) < len(self._signals)
        # The model's constraints are not evaluated, so the whole error of their variables counts as an excess.
        excesses = np.where(self._constrained, errors, np.fmin(errors, self._excesses(simulated)))
        ratios = np.fmax(errors * np.outer(is_end, is_signal) / PREDICTION_TOLERANCE, excesses / LIMIT_TOLERANCE)
        ratios /= self._sizes(planned)
        if not ratios.size:
            return _Miss(0.0, "", 0.0, np.nan, np.nan)
        i, j = (int(index) for index in np.unravel_index(np.argmax(ratios), ratios.shape))
        name_of = horizon.system.dae.instant.name
        name = self._signals[j] if is_signal[j] else name_of(self._variables[j - len(self._signals)])
        return _Miss(ratios[i, j], name, points[i], planned[i, j], simulated[i, j])

    def _sizes(self, planned: np.ndarray) -> np.ndarray:
        """Without a scale, the largest size in the plans so far stands for one."""
        values = np.vstack([self._extremes, np.nan_to_num(planned)])
        self._extremes = np.array([values.min(axis=0), values.max(axis=0)])
        floors = [0.0] * len(self._signals) + [SMALL * self.horizon.typical.get(id(v), 0.0) for v in self._variables]
        scales = np.array([*map(self._scale, self._signals)] + [np.nan] * len(self._variables))
        scales = np.where(np.isnan(scales), np.fmax(np.abs(values).max(axis=0), floors), scales)
        sizes = np.fmax(scales, np.ptp(values, axis=0))
        return np.where(sizes > 0, sizes, 1.0)

    def _excesses(self, simulated: np.ndarray) -> np.ndarray:
        """Over the goal's hard limits and the variables' bounds."""
        horizon, excesses = self.horizon, np.zeros_like(simulated)
        column_of = {name: j for j, name in enumerate(self._signals)}
        for name, limit in horizon.goal.limits.items():
            if limit.penalty is not None or not column_of.keys() >= {name, *limit.followed.values()}:
                continue
            j = column_of[name]
            for side, (sign, _) in limit.sides().items():
                followed = simulated[:, column_of[limit.followed[side]]] if side in limit.followed else 0.0
                bound = horizon.given_bounds(name, side)[: len(simulated)] + followed
                excesses[:, j] = np.fmax(excesses[:, j], sign * (simulated[:, j] - bound))
        for j, variable in enumerate(self._variables, len(self._signals)):
            if id(variable) in horizon.limits.bounds:
                low, high = np.array(horizon.limits.values(variable), float)
                excesses[:, j] = np.fmax(np.fmax(low - simulated[:, j], simulated[:, j] - high), 0.0)
        return excesses
