"""Curvature from changes of a gradient, by symmetric rank-one (SR1) updates.

    B ← B + r·rᵀ / (rᵀs),   with   r = y − B·s

for a step s over which the gradient changes by y (Nocedal and Wright, Numerical Optimization, 2006, section 6.2).
"""

from collections.abc import Iterable

import numpy as np

_LEAST_COSINE = 0.01
"""An update is skipped where r and s are nearer to a right angle than this, since it would magnify any noise in y."""


def secant_hessian(pairs: Iterable[tuple[np.ndarray, np.ndarray]], dimension: int) -> np.ndarray:
    """B after an update for each pair (s, y), starting from zero. It may be indefinite."""
    hessian = np.zeros((dimension, dimension))
    for step, change in pairs:
        residual = change - hessian @ step
        if abs(residual @ step) > _LEAST_COSINE * np.linalg.norm(residual) * np.linalg.norm(step):
            hessian += np.outer(residual, residual) / (residual @ step)
    return hessian
