"""A warm start for a convex QP, which CasADi's interface to DAQP lacks.

The iteration is DAQP's own (Arnström, Bemporad and Axehill, 2022, algorithm 1), begun from the last solution's
multipliers. With H = L·Lᵀ and M = C·L⁻ᵀ, where C has a row for each bound and each constraint, the constraints' values
under the multipliers λ are v = v₀ − M·Mᵀ·λ. Each iteration finds the λ that puts a working set of them on their limits,
and then drops one whose multiplier changes sign, or else adds the most violated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

TOLERANCE = 1e-9
"""How far a limit may be broken, or a multiplier have the wrong sign."""
ACTIVE = 1e-5
"""A multiplier above this marks an active constraint. IPOPT leaves about 1e-7 on the others."""
ITERATIONS = 25
"""So many, or else one for every three variables, take about as long as a cold solve by DAQP."""


@dataclass(frozen=True)
class ConvexQp:
    """min gradient·x + ½ xᵀ·hessian·x. `lower` and `upper` limit the variables, and then `rows`·x."""

    hessian: np.ndarray
    gradient: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def from_multipliers(qp: ConvexQp, last: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The minimum and its multipliers, or None if they are not found soon or the working set is degenerate."""
    lower, upper, count = qp.lower, qp.upper, len(qp.gradient)
    if not count:
        return np.empty(0), last
    factor, failed = lapack.dpotrf(qp.hessian, lower=1)
    if failed:
        return None
    inverse = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0].T
    whitened = np.concatenate([inverse, qp.rows @ inverse])
    unconstrained = whitened @ -(qp.gradient @ inverse)
    inequality = lower < upper
    multipliers = np.where((np.abs(last) > ACTIVE) & np.isfinite(np.where(last > 0, upper, lower)), last, 0.0)
    # The working set: 1 at an upper limit or for an equality, −1 at a lower limit, and 0 outside it.
    sides = np.where(inequality, np.sign(multipliers), 1.0)
    gaps = unconstrained - np.where(sides > 0, upper, lower)
    for _ in range(max(ITERATIONS, count // 3)):
        working = sides.nonzero()[0]
        normals = whitened.take(working, axis=0)
        wanted = gaps[working]
        if working.size:
            _, wanted, failed = lapack.dposv(normals @ normals.T, wanted)
            if failed:
                return None
        wrong_sign = ((wanted * sides[working] < 0) & inequality[working]).nonzero()[0]
        if wrong_sign.size:  # go towards the wanted multipliers until the first reaches zero, and drop that one
            present = multipliers[working]
            shares = present[wrong_sign] / (present[wrong_sign] - wanted[wrong_sign])
            multipliers[working] = present + shares.min() * (wanted - present)
            dropped = working[wrong_sign[shares.argmin()]]
            sides[dropped] = multipliers[dropped] = 0.0
            continue
        multipliers[working] = wanted
        values = unconstrained - whitened @ (wanted @ normals)
        violations = np.maximum(values - upper, lower - values)
        worst = violations.argmax()
        if violations[worst] <= TOLERANCE:
            return values[:count], multipliers
        if sides[worst]:  # rounding has left a constraint of the working set off its limit
            return None
        sides[worst], limit = (1.0, upper[worst]) if values[worst] > upper[worst] else (-1.0, lower[worst])
        gaps[worst] = unconstrained[worst] - limit
    return None
