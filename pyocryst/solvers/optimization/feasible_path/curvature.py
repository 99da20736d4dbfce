"""The Hessian of an iteration: its secant term where there are no second derivatives, and how it is made convex."""

from collections import deque

import numpy as np

from pyocryst.solvers.optimization.feasible_path.reduced_space import Linearised

_MEMORY = 20
_SAFE = 0.01
"""A rank-one update is skipped where its two vectors are nearer to a right angle than this cosine."""
_FLAT = 1e-7
"""The least eigenvalue, as a share of the largest entry."""


class Secants:
    """The curvature that Gauss-Newton leaves out, by symmetric rank-one updates (Nocedal and Wright, section 6.2).

    The changes of the derivatives are kept apart, so that each Hessian can weigh them with the latest multipliers.
    """

    def __init__(self) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)

    def add(self, step: np.ndarray, before: Linearised, after: Linearised) -> None:
        """Learn from a step."""
        self._pairs.append((step, after.gradient - after.full_gradient @ before.tangents, after.slopes - before.slopes))

    def term(self, multipliers: np.ndarray, dimension: int) -> np.ndarray:
        """What to add to Gauss-Newton's Hessian."""
        found = np.zeros((dimension, dimension))
        for step, of_cost, of_limits in self._pairs:
            residual = of_cost + multipliers @ of_limits - found @ step
            if abs(residual @ step) > _SAFE * np.linalg.norm(residual) * np.linalg.norm(step):
                found += np.outer(residual, residual) / (residual @ step)
        return found


def convex(hessian: np.ndarray, active: np.ndarray) -> np.ndarray:
    """A positive definite Hessian that changes little along the active limits, whose normals are the rows of `active`.

    Near a minimum the curvature along them is positive already. Changing only that across them keeps Newton's step.
    """
    least = _FLAT * max(np.abs(hessian).max(), 1e-3)
    if np.linalg.eigvalsh(hessian)[0] > least:
        return hessian
    normals = active / (np.linalg.norm(active, axis=1, keepdims=True) + 1e-300)
    spread, basis = np.linalg.eigh(normals.T @ normals)
    count = int((spread < 1e-8).sum())
    along, across = slice(count), slice(count, None)
    turned = basis.T @ hessian @ basis

    values, vectors = np.linalg.eigh(turned[along, along])
    turned[along, along] = vectors * np.fmax(np.abs(values), least) @ vectors.T
    coupling = turned[across, along] @ np.linalg.solve(turned[along, along], turned[along, across])
    values, vectors = np.linalg.eigh(turned[across, across] - coupling)  # the Schur complement
    turned[across, across] = vectors * np.fmax(values, least) @ vectors.T + coupling
    found = basis @ turned @ basis.T
    return (found + found.T) / 2
