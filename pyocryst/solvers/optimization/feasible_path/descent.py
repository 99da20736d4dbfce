"""Feasible-path optimisation: every iterate is a simulation, so it can be stopped at any time and still be applied.

The method is Fletcher's Sl1QP in the decisions alone, with a trust region, an exact penalty for the limits and
second-order corrections (Nocedal and Wright, Numerical Optimization, 2006, section 18.5).
"""

from dataclasses import dataclass, replace

import numpy as np

from pyocryst.solvers.optimization.feasible_path.curvature import Secants, convex
from pyocryst.solvers.optimization.feasible_path.penalty_qp import PenaltyQp
from pyocryst.solvers.optimization.feasible_path.reduced_space import Linearised, ReducedSpace, Simulated
from pyocryst.solvers.optimization.nlp import Iterate

TOLERANCE = 1e-6
"""Converged: the best step of the quadratic model gains less than this share of 1 + |cost|."""
ACCEPTABLE, ACCEPTABLE_ITERATIONS = 1e-2, 10
"""Stalled: so many iterations together have gained less than this share. It ends a descent along kinks."""
SECANT_STEPS = 5
"""Or so many accepted steps have, if there are no second derivatives. Each step then gains less, and costs more."""
FEASIBLE = 1e-6
"""How far a hard limit may be passed, in its unit."""
FIRST_RADIUS, LEAST_RADIUS = 0.1, 1e-9
"""Of the trust region, as a share of each decision's size."""
POOR, GOOD = 0.25, 0.75
"""The shares of the predicted gain below which the trust region shrinks, and above which it grows: the usual ones."""
CORRECTIONS = 2
"""The most second-order corrections of one step."""
_UNCHANGED = 1e-9
"""A cost that changes by less than this share of 1 + |cost| shows that the NLP's functions are still the same."""
START_JACOBIANS, STEP_JACOBIANS = 25, 6
"""What Newton's method may spend on a first point, and on a trial. A trial that needs more is a step too long."""
WEIGHT_FACTOR, WEIGHT_RAISES = 100.0, 3
"""The weight of the hard limits is raised by this factor, at most so many times, while that lessens the violation."""


@dataclass(frozen=True)
class _Trial:
    step: np.ndarray
    point: Simulated | None


class Descent:
    """Improves a simulated point, one `advance` at a time.

    Args:
        weight: The first price of passing a hard limit by one unit.
        exact: Whether the NLP has the second derivatives of its rows.

    Attributes:
        point: The iterate. It may trade a little excess for cost, which the next iterations take back.
        best: The iterate with the least cost and penalties so far.
        converged, stalled: Whether it has ended by `TOLERANCE`, or by `ACCEPTABLE`.
        stuck: Whether it has ended for want of derivatives, or of any step that can be simulated.
    """

    def __init__(self, space: ReducedSpace, point: Simulated, weight: float, exact: bool) -> None:
        self.space, self._first_weight, self._weight = space, weight, weight
        self._secants = None if exact else Secants()
        self._multipliers, self._radius = np.zeros(point.limits.size), FIRST_RADIUS
        self._weight_cap = 0.0
        """The largest weight with which steps are judged, which follows the multipliers. Zero before the first step."""
        self._violations: list[float] = []
        """The violation before each raise of the weight."""
        self.iterations = 0
        self.restart(point)

    def restart(self, point: Simulated) -> None:
        """Go on from this point, as after a change of the NLP's functions."""
        self.point = self.best = point
        self.converged = self.stalled = self.stuck = False
        self._linear: Linearised | None = None
        self._hessian: np.ndarray | None = None
        self._last_step: tuple[np.ndarray, Linearised] | None = None
        self._gains: list[float] = []

    def continue_in(self, space: ReducedSpace, point: Simulated) -> None:
        """Go on with other decisions, or with a finer form of the same NLP. `point` is the iterate as that has it."""
        if space.dimension != self.space.dimension:
            self._secants = None if self._secants is None else Secants()
        elif space is self.space and abs(point.cost - self.point.cost) <= _UNCHANGED * (1 + abs(point.cost)):
            return
        self.space, self._radius = space, max(self._radius, FIRST_RADIUS / 10)
        self.restart(point)

    @property
    def finished(self) -> bool:
        """Whether another iteration is of no use."""
        return self.converged or self.stalled or self.stuck

    @property
    def cost(self) -> float:
        """Of the best point, with the prices of the NLP's slacks."""
        limits = self.space.limits
        return float(self.best.cost + limits.prices @ limits.excess(self.best.limits)[: limits.prices.size])

    @property
    def violation(self) -> float:
        """By how much the best point passes the hard limits, in sum."""
        passed = self.best.limits[self.space.limits.hard]
        return float(passed[passed > FEASIBLE].sum())

    @property
    def merit(self) -> float:
        """The best point's cost with the first penalty of the hard limits."""
        return self._merit(self.best, self._weights(self._first_weight))

    @property
    def promise(self) -> float:
        """By which to compare descents under way. An excess counts as about what it will cost to remove."""
        return self._merit(self.point, np.fmin(self._weights(self._first_weight), self._weight_cap or np.inf))

    def iterate(self) -> Iterate:
        """The best point, with the latest multipliers."""
        linear = self._linear if self.best is self.point else None
        if (linear := linear or self.space.linearise(self.best)) is not None:
            return self.space.iterate(self.best, linear, self._multipliers)
        rows, bounds = self.space.limits.spread(0 * self._multipliers, self.best.x.size)
        return Iterate(self.space.completed(self.best), bounds, rows)

    def advance(self) -> None:
        """One iteration."""
        self.iterations += 1
        if (qp := self._quadratic_model()) is None:
            self.stuck = True
        elif (solved := qp.solve(self.point.limits)) is None:
            self._radius /= 4
        else:
            self._take(qp, *solved)
        self.stuck |= self._radius < LEAST_RADIUS and not self.finished
        if (self.converged or self.stalled) and self.violation:
            self._raise_weight()

    def _weights(self, weight: float) -> np.ndarray:
        """Of each slack. No move can break a limit on the inputs alone, so those come before the others."""
        limits = self.space.limits
        return np.append(limits.prices, weight * np.where(limits.on_decisions_alone[limits.hard], WEIGHT_FACTOR, 1.0))

    def _merit(self, point: Simulated | None, weights: np.ndarray) -> float:
        return np.inf if point is None else float(point.cost + weights @ self.space.limits.excess(point.limits))

    def _quadratic_model(self) -> PenaltyQp | None:
        space, weights = self.space, self._weights(self._weight)
        if (linear := self._linear or space.linearise(self.point)) is None:
            return None
        self._linear = linear
        low, high = space.step_bounds(self.point)
        if self._hessian is None:
            # A limit whose multiplier has reached its weight is being passed, and so does not hold the step.
            binding = (self._multipliers > 0) & (self._multipliers < 0.99 * weights[space.limits.slack_of])
            at_bound = np.fmin(-low, high) <= 1e-6
            active = np.vstack([np.eye(space.dimension)[at_bound], linear.slopes[binding]])
            self._hessian = convex(self._second_derivatives(linear), active)
        box = np.fmax(low, -self._radius), np.fmin(high, self._radius)
        return PenaltyQp(self._hessian, linear.gradient, linear.slopes, space.limits.slack_of, weights, *box)

    def _second_derivatives(self, linear: Linearised) -> np.ndarray:
        if self._secants is None:
            return self.space.hessian(self.point, linear, self._multipliers)
        if self._last_step is not None:
            self._secants.add(*self._last_step, linear)
            self._last_step = None
        secant_term = self._secants.term(self._multipliers, self.space.dimension)
        return self.space.hessian(self.point, linear, None) + secant_term

    def _take(self, qp: PenaltyQp, step: np.ndarray, multipliers: np.ndarray) -> None:
        """Try the model's step, and resize the trust region."""
        assert self._linear is not None
        # A weight far above the multipliers would reject good steps along a curved limit. Any above them is exact.
        needed = np.bincount(qp.slack_of, multipliers).max(initial=0.0)
        self._weight_cap = max(2 * needed, self._weight_cap / 2, 1.0)
        capped = replace(qp, weights=np.fmin(qp.weights, self._weight_cap))
        merit, limits = self._merit(self.point, capped.weights), self.point.limits
        predicted = capped.gain(step, limits)
        trial = self._corrected(qp, capped, step, merit - GOOD * predicted, predicted)
        gain, length = merit - self._merit(trial.point, capped.weights), np.abs(step).max()

        negligible = qp.gain(step, limits) <= TOLERANCE * (1 + abs(merit))
        # A step that fills the trust region, and gains what it should, says that the region is too small to judge.
        held_back = length > 0.5 * self._radius and gain >= GOOD * predicted > 0 and self._radius < FIRST_RADIUS
        self.converged = negligible and not held_back and trial.point is not None
        if gain > 0 or negligible:
            self._multipliers = multipliers
        if trial.point is not None and gain > 0:
            self._last_step = trial.step, self._linear
            self.point, self._linear, self._hessian = trial.point, None, None
            self.best = min(self.point, self.best, key=lambda point: self._merit(point, qp.weights))
        self._resize_trust_region(length, gain, predicted)
        self._note_progress(gain if gain > 0 else 0.0, qp.weights)

    def _resize_trust_region(self, length: float, gain: float, predicted: float) -> None:
        """After a step of this length, as in Nocedal and Wright's algorithm 4.1. A gain that is NaN counts as poor."""
        if not gain >= POOR * predicted:
            self._radius = length / (2 if gain > 0 else 4)
        elif gain >= GOOD * predicted:
            self._radius = max(self._radius, 2 * length)

    def _corrected(self, qp: PenaltyQp, capped: PenaltyQp, step: np.ndarray, enough: float, predicted: float) -> _Trial:
        """Simulate a step. While its merit is above `enough`, solve again with the limits' curvature along it."""
        linear = self._linear
        assert linear is not None
        trial = _Trial(step, self.space.simulate(self.point.x + linear.tangents @ step, STEP_JACOBIANS, linear.factors))
        for _ in range(CORRECTIONS):
            if trial.point is None or (merit := self._merit(trial.point, capped.weights)) <= enough:
                break
            curved_limits = trial.point.limits - linear.slopes @ trial.step
            lost_to_curvature = capped.value(trial.step, curved_limits) - capped.value(step, self.point.limits)
            if lost_to_curvature < (1 - GOOD) * predicted / 2:
                break  # the limits are not what spoilt the step
            if (solved := qp.solve(curved_limits)) is None:
                break
            guess = trial.point.x + linear.tangents @ (solved[0] - trial.step)
            corrected = _Trial(solved[0], self.space.simulate(guess, STEP_JACOBIANS, linear.factors))
            if not self._merit(corrected.point, capped.weights) < merit:
                break
            trial = corrected
        return trial

    def _note_progress(self, gain: float, weights: np.ndarray) -> None:
        self._gains.append(gain)
        best = self._merit(self.best, weights)
        allowed = ACCEPTABLE * (1 + abs(best))
        settled = self._merit(self.point, weights) - best <= allowed
        if self.converged and not settled:  # an earlier iterate was better, and nothing is known of it yet
            self.restart(self.best)
            self._weight_cap = np.inf
        self.stalled = settled and self._has_slowed(allowed)

    def _has_slowed(self, allowed: float) -> bool:
        recent = self._gains[-ACCEPTABLE_ITERATIONS:]
        if len(recent) == ACCEPTABLE_ITERATIONS and 0 < sum(recent) <= allowed:
            return True
        gains = [gain for gain in self._gains if gain > 0][-SECANT_STEPS:]
        if self._secants is None or len(gains) < SECANT_STEPS:
            return False
        return sum(gains) <= allowed and gains[-1] < max(gains)  # gains that grow are those of a growing trust region

    def _raise_weight(self) -> None:
        """The penalty is exact only above the multipliers, so a limit that is still passed may need a higher one."""
        helped = not self._violations or self.violation < 0.99 * self._violations[-1]
        if helped and len(self._violations) < WEIGHT_RAISES:
            self._violations.append(self.violation)
            self._weight, self._radius = WEIGHT_FACTOR * self._weight, max(self._radius, FIRST_RADIUS / 10)
            self.restart(self.best)
