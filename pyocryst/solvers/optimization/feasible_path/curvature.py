"""The Hessian of an iteration: its secant term where there are no second derivatives, and how it is made convex."""

from collections import deque

import numpy as np

from pyocryst.solvers.optimization.feasible_path.reduced_space import Linearised
from pyocryst.solvers.secant_update import secant_hessian

_MEMORY = 20
"""How many of the latest steps the secant term learns from."""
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
        # Both terms have the new ∇f, so only the change of the tangents is left. Gauss-Newton has that of ∇f itself.
        of_cost = after.gradient - after.full_gradient @ before.tangents
        self._pairs.append((step, of_cost, after.slopes - before.slopes))

    def term(self, multipliers: np.ndarray, dimension: int) -> np.ndarray:
        """What to add to Gauss-Newton's Hessian."""
        pairs = ((step, of_cost + multipliers @ of_limits) for step, of_cost, of_limits in self._pairs)
        return secant_hessian(pairs, dimension)


def convex(hessian: np.ndarray, active: np.ndarray) -> np.ndarray:
    """A positive definite Hessian that changes little along the active limits, whose normals are the rows of `active`.

    Near a minimum the curvature along them is positive already. Changing only that across them keeps Newton's step.
    """
    least = _FLAT * max(np.abs(hessian).max(), 1e-3)
    if np.linalg.eigvalsh(hessian)[0] > least:
        return hessian
    normals = active / (np.linalg.norm(active, axis=1, keepdims=True) + 1e-300)
    spread, basis = np.linalg.eigh(normals.T @ normals)
    count = int((spread < 1e-8).sum())  # the basis begins with the null space of the normals
    along, across = slice(count), slice(count, None)
    turned = basis.T @ hessian @ basis

    values, vectors = np.linalg.eigh(turned[along, along])
    turned[along, along] = vectors * np.fmax(np.abs(values), least) @ vectors.T
    coupling = turned[across, along] @ np.linalg.solve(turned[along, along], turned[along, across])
    values, vectors = np.linalg.eigh(turned[across, across] - coupling)  # the Schur complement
    turned[across, across] = vectors * np.fmax(values, least) @ vectors.T + coupling
    found = basis @ turned @ basis.T
    return (found + found.T) / 2
