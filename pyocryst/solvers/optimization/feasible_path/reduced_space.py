"""An NLP in its decisions u alone. Its equations h are solved for the other variables y.

    min f(y, u)   with   h(y, u) = 0   and   c(y, u) <= 0      becomes      min f(y(u), u)   with   c(y(u), u) <= 0

The tangents Z = dx/du follow from h_y·dy/du = −h_u. The gradient is then Zᵀ∇f and the Hessian Zᵀ∇²L·Z, where the
Lagrangian L has the adjoints as the multipliers of h.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyocryst.solvers.optimization.feasible_path.limit_rows import LimitRows
from pyocryst.solvers.optimization.feasible_path.simulator import Factors, Simulator
from pyocryst.solvers.optimization.nlp import Data, Iterate


@dataclass(frozen=True)
class Simulated:
    """A point that meets the equations, with its slacks at their lower bounds. `cost` is f there, and `limits` c."""

    x: np.ndarray
    cost: float
    limits: np.ndarray


@dataclass(frozen=True)
class Linearised:
    """The derivatives by a step of x, f and c, which are `tangents`, `gradient` and `slopes`. `full_gradient` is ∇f."""

    factors: Factors
    full_gradient: np.ndarray
    tangents: np.ndarray
    gradient: np.ndarray
    slopes: np.ndarray


class ReducedSpace:
    """A step has one entry for each decision, in units of its size.

    Args:
        sizes: Of every variable.
        labels: Of every variable, if decisions with the same label are to share one entry of a step.

    Attributes:
        dimension: The length of a step.
    """

    def __init__(
        self, data: Data, simulator: Simulator, limits: LimitRows, sizes: np.ndarray, labels: np.ndarray | None = None
    ) -> None:
        self.simulator, self.limits, self._data = simulator, limits, data
        self._decisions = np.setdiff1d(np.arange(sizes.size), np.append(simulator.system.dependents, limits.slacks))
        self._sizes = sizes[self._decisions]
        distinct, self._entry = np.unique(
            self._decisions if labels is None else labels[self._decisions], return_inverse=True
        )
        self.dimension = distinct.size

    def step_bounds(self, point: Simulated) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest step that keep the decisions' bounds."""
        low, high = np.full(self.dimension, -np.inf), np.full(self.dimension, np.inf)
        np.maximum.at(low, self._entry, (self._data.lower - point.x)[self._decisions] / self._sizes)
        np.minimum.at(high, self._entry, (self._data.upper - point.x)[self._decisions] / self._sizes)
        return low, high

    def simulate(self, guess: np.ndarray, jacobians: int, factors: Factors | None = None) -> Simulated | None:
        """The point with a guess's decisions, clipped to their bounds. See `Simulator.solve`."""
        x, data = guess.copy(), self._data
        x[self._decisions] = np.clip(x, data.lower, data.upper)[self._decisions]
        x[self.limits.slacks] = data.lower[self.limits.slacks]
        if (solved := self.simulator.solve(x, jacobians, factors)) is None:
            return None
        x, cost, rows = solved
        limits = self.limits.values(x, rows)
        return Simulated(x, cost, limits) if np.isfinite(cost) and np.isfinite(limits).all() else None

    def linearise(self, point: Simulated) -> Linearised | None:
        """None where a derivative is not finite, or the equations are singular."""
        if (factors := self.simulator.factorise(point.x)) is None:
            return None
        system, shape = self.simulator.system, (point.x.size, self.dimension)
        moved = sparse.csr_array((self._sizes, (self._decisions, self._entry)), shape=shape)
        tangents = moved.toarray()
        tangents[system.dependents] = -factors.solve((factors.jacobian @ moved).toarray()[system.equations])
        gradient = self.simulator.gradient(point.x)
        if not (np.isfinite(gradient).all() and np.isfinite(tangents).all()):
            return None
        slopes = self.limits.jacobian(factors.jacobian) @ tangents
        return Linearised(factors, gradient, tangents, gradient @ tangents, slopes)

    def completed(self, point: Simulated) -> np.ndarray:
        """A point's variables, with the least slacks."""
        x, slacks = point.x.copy(), self.limits.slacks
        x[slacks] += self.limits.excess(point.limits)[: slacks.size]
        return x

    def iterate(self, point: Simulated, linear: Linearised, multipliers: np.ndarray) -> Iterate:
        """The NLP's own point, with all of its multipliers from those of the limits."""
        rows, bounds = self.limits.spread(multipliers, point.x.size)
        jacobian, system = linear.factors.jacobian, self.simulator.system
        unbalanced = linear.full_gradient + rows @ jacobian + bounds
        rows[system.equations] = -linear.factors.solve_transposed(unbalanced[system.dependents])
        free = np.append(self._decisions, self.limits.slacks)
        bounds[free] = -(linear.full_gradient + rows @ jacobian)[free]
        return Iterate(self.completed(point), bounds, rows)

    def hessian(self, point: Simulated, linear: Linearised, multipliers: np.ndarray | None) -> np.ndarray:
        """Of the Lagrangian. Without the limits' multipliers, it is Gauss-Newton's: all rows count as linear."""
        rows = np.zeros(linear.factors.jacobian.shape[0])
        if multipliers is not None:
            rows = self.iterate(point, linear, multipliers).row_multipliers
        half, tangents = self.simulator.half_hessian(point.x, rows), linear.tangents
        half.data[~np.isfinite(half.data)] = 0.0
        product = tangents.T @ (half @ tangents - 0.5 * half.diagonal()[:, None] * tangents)
        return product + product.T
