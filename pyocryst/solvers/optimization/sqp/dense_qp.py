"""A small dense QP, solved from the last active set where that is quick, and otherwise by DAQP."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.linalg import lapack

from pyocryst.errors import ComputationError
from pyocryst.solvers.calls import Call
from pyocryst.solvers.optimization.nlp import Iterate
from pyocryst.solvers.optimization.sqp.active_set import ACTIVE, TOLERANCE, ConvexQp, from_multipliers

_FLAT = 1e-8
"""The least curvature, as a share of the largest, which keeps DAQP's factors accurate."""
_LINEAR_CURVATURE = 1e-5
"""That given to a linear variable, as a share of its cost. It acts on the step alone, so it moves no optimum."""
_NEAR = 0.1
"""A row is watched if a step of this share of one variable's size could bring it to its bound."""
_PADDING = 8
"""Each size of problem needs its own instance of DAQP, so sizes are rounded up to multiples of this."""
_INSTANCES = 32
"""So many of them are kept, and the oldest goes first."""


@dataclass(frozen=True)
class DenseQp:
    """As `Qp`, but `hessian` covers only the first variables. The others enter linearly."""

    hessian: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def resting(self) -> np.ndarray:
        """Marks the linear variables that their cost presses against a bound, as it does an unused excess."""
        at_bound = np.where(self.gradient > 0, -self.lower, self.upper) <= ACTIVE
        at_bound[: len(self.hessian)] = False
        return at_bound


def convexified(qp: DenseQp, last: Iterate) -> DenseQp:
    """The QP with a positive definite Hessian, given the last multipliers.

    At a minimum, curvature may be negative only across active constraints. Adding some there leaves Newton's step as
    it is, as in an augmented Lagrangian. If that is not enough, negative eigenvalues are mirrored (Nocedal and Wright,
    Numerical Optimization, sections 17.3 and 3.4).
    """
    count = len(qp.hessian)
    largest = max(np.abs(qp.hessian).max(initial=0.0), np.abs(qp.gradient[:count]).max(initial=0.0), _FLAT)
    hessian = qp.hessian + _FLAT * largest * np.eye(count)
    if _is_definite(hessian):
        return replace(qp, hessian=hessian)
    is_soft = qp.jacobian[:, count:][:, ~qp.resting()[count:]].any(axis=1)
    active = ((np.abs(last.row_multipliers) > ACTIVE) | (qp.row_lower == qp.row_upper)) & ~is_soft
    normals = qp.jacobian[active, :count]
    normals = normals / np.fmax(np.linalg.norm(normals, axis=1, keepdims=True), TOLERANCE)
    across = normals.T @ normals + np.diag(np.abs(last.bound_multipliers[:count]) > ACTIVE)
    for weight in (1e-3, 1e-2, 1e-1, 1.0, 10.0):
        if _is_definite(stiffened := hessian + weight * largest * across):
            return replace(qp, hessian=stiffened)
    values, vectors = np.linalg.eigh(hessian + 0.1 * largest * across)
    return replace(qp, hessian=(vectors * np.fmax(np.abs(values), _FLAT * largest)) @ vectors.T)


def _is_definite(matrix: np.ndarray) -> bool:
    return not matrix.size or lapack.dpotrf(matrix)[1] == 0


class ActiveSetSolver:
    """Solves a QP on a part of its rows and variables, and enlarges that part until the result is the whole QP's.

    Rows far from their bounds are left out until a step breaks them, and the others are `watched`. Excesses at zero are
    `held` there until their multipliers, or an infeasible part, release them.
    """

    def __init__(self) -> None:
        self._instances: dict[tuple[int, int], Call] = {}

    def solve(self, qp: DenseQp, last: Iterate) -> Iterate:
        """The step and its multipliers, from those of the `last` point. The Hessian must be positive definite."""
        held = qp.resting()
        rest = np.where(held, np.where(qp.gradient > 0, qp.lower, qp.upper), 0.0)
        offset = qp.jacobian @ rest
        distance = np.fmin(offset - qp.row_lower, qp.row_upper - offset)
        reach = np.abs(qp.jacobian[:, : len(qp.hessian)]).max(axis=1, initial=0.0)
        watched = (distance <= _NEAR * reach) | (np.abs(last.row_multipliers) > ACTIVE)
        while True:
            found = self._solve_part(qp, ~held, watched, replace(last, x=np.where(held, rest, 0.0)))
            if found is None:
                released = held & qp.jacobian[watched].any(axis=0)
                likely = released & qp.jacobian[distance < 0].any(axis=0)
                if not released.any():
                    raise ComputationError("the linearised constraints cannot be met")
                held &= ~(likely if likely.any() else released)
                continue
            rows = qp.jacobian @ found.x
            broken = ~watched & ((rows < qp.row_lower - TOLERANCE) | (rows > qp.row_upper + TOLERANCE))
            slope = qp.gradient + found.row_multipliers @ qp.jacobian
            released = held & (np.where(qp.gradient > 0, slope, -slope) < -TOLERANCE)
            last = replace(found, bound_multipliers=np.where(held, -slope, found.bound_multipliers))
            if not (broken.any() or released.any()):
                return last
            watched, held = watched | broken, held & ~released

    def _solve_part(self, qp: DenseQp, moving: np.ndarray, watched: np.ndarray, start: Iterate) -> Iterate | None:
        """Over the `moving` variables and the `watched` rows, with the other variables as at the `start`."""
        rows = qp.jacobian[watched]
        offset, rows = rows @ start.x, rows[:, moving]
        row_lower, row_upper = qp.row_lower[watched] - offset, qp.row_upper[watched] - offset
        # The tolerances are absolute, so every row gets a largest entry of 1. One without any can only be checked.
        scale = np.abs(rows).max(axis=1, initial=0.0)
        empty = scale < TOLERANCE**1.5
        if (row_lower[empty] > TOLERANCE).any() or (row_upper[empty] < -TOLERANCE).any():
            return None
        kept, scale = np.flatnonzero(watched)[~empty], scale[~empty]
        gradient, curved = qp.gradient[moving], len(qp.hessian)
        hessian = np.diag(_LINEAR_CURVATURE * np.fmax(np.abs(gradient), 1.0))
        hessian[:curved, :curved] = qp.hessian
        part = ConvexQp(
            hessian,
            gradient,
            rows[~empty] / scale[:, None],
            np.concatenate([qp.lower[moving], row_lower[~empty] / scale]),
            np.concatenate([qp.upper[moving], row_upper[~empty] / scale]),
        )
        hints = np.concatenate([start.bound_multipliers[moving], start.row_multipliers[kept] * scale])
        if (found := from_multipliers(part, hints) or self._solve_cold(part)) is None:
            return None
        x, multipliers = found
        step = Iterate(start.x.copy(), np.zeros(len(moving)), np.zeros(len(watched)))
        step.x[moving], step.bound_multipliers[moving] = x, multipliers[: len(x)]
        step.row_multipliers[kept] = multipliers[len(x) :] / scale
        return step

    def _solve_cold(self, qp: ConvexQp) -> tuple[np.ndarray, np.ndarray] | None:
        row_count, count = qp.rows.shape
        n, m = _padded(count), _padded(row_count)
        hessian, rows = np.eye(n), np.zeros((m, n), order="F")
        hessian[:count, :count] = qp.hessian
        rows[:row_count, :count], rows[row_count:, 0] = qp.rows, 1.0
        daqp = self._instance(n, m)
        found = daqp(
            h=hessian.ravel(),
            g=_pad(qp.gradient, n, 0.0),
            a=rows.ravel(order="F"),
            lbx=_pad(qp.lower[:count], n, -np.inf),
            ubx=_pad(qp.upper[:count], n, np.inf),
            lba=_pad(qp.lower[count:], m, -np.inf),
            uba=_pad(qp.upper[count:], m, np.inf),
        )
        if not daqp.succeeded():
            return None
        return found["x"][:count], np.concatenate([found["lam_x"][:count], found["lam_a"][:row_count]])

    def _instance(self, variables: int, rows: int) -> Call:
        if (variables, rows) not in self._instances:
            if len(self._instances) >= _INSTANCES:
                del self._instances[next(iter(self._instances))]
            patterns = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
            options = {"error_on_fail": False, "daqp": {"primal_tol": TOLERANCE, "iter_limit": 10 * (variables + rows)}}
            self._instances[variables, rows] = Call(ca.conic("qp", "daqp", patterns, options))
        return self._instances[variables, rows]


def _padded(size: int) -> int:
    return _PADDING * (max(size - 1, 0) // _PADDING + 1)


def _pad(values: np.ndarray, size: int, filler: float) -> np.ndarray:
    padded = np.full(size, filler)
    padded[: len(values)] = values
    return padded
