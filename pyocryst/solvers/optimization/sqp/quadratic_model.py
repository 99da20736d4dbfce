"""An NLP in scaled variables and rows, and its quadratic model at a point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Data, Iterate, Nlp, Scales, row_scales


@dataclass(frozen=True)
class Qp:
    """min gradient·d + ½ dᵀHd, with lower ≤ d ≤ upper and row_lower ≤ jacobian·d ≤ row_upper.

    `hessian` is the upper triangle of H.
    """

    hessian: sparse.csc_array
    gradient: np.ndarray
    jacobian: sparse.csc_array
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def curvature(self, d: np.ndarray) -> np.ndarray:
        """H·d."""
        return self.hessian @ d + self.hessian.T @ d - self.hessian.diagonal() * d

    def with_offset(self, offset: np.ndarray) -> "Qp":
        """The same with jacobian·d + offset for the rows."""
        return replace(self, row_lower=self.row_lower - offset, row_upper=self.row_upper - offset)


@dataclass(frozen=True)
class Linearisation:
    """The cost, the rows and their first derivatives at `x`."""

    x: np.ndarray
    cost: float
    gradient: np.ndarray
    rows: np.ndarray
    jacobian: sparse.csc_array


class ScaledProblem:
    """An NLP with its present data, as a minimum. The scales are those that IPOPT would get at the same `start`."""

    def __init__(self, nlp: Nlp, data: Data, start: Iterate, sizes: np.ndarray) -> None:
        self._functions, self._data, self._sizes, self._sense = nlp.scaled, data, sizes, nlp.sense
        self._p = nlp.parameters(Scales(sizes, np.ones(len(nlp.constraints))), data)
        self.lower, self.upper = data.lower / sizes, data.upper / sizes
        unscaled = self._evaluate(np.clip(start.x / sizes, self.lower, self.upper))
        self._rows = row_scales(unscaled.jacobian)
        self.first = self._scale_rows(unscaled)
        """At the start, or at the nearest point within the bounds."""
        self.row_lower, self.row_upper = data.row_lower * self._rows, data.row_upper * self._rows
        self.start = Iterate(self.first.x, start.bound_multipliers * sizes, start.row_multipliers / self._rows)

    def linearise(self, x: np.ndarray) -> Linearisation:
        return self._scale_rows(self._evaluate(x))

    def _evaluate(self, x: np.ndarray) -> Linearisation:
        cost, gradient = self._functions.gradient(x, self._p)
        rows, jacobian = self._functions.derivative("jac_g", x=x, p=self._p)
        _require_finite(gradient, rows, jacobian.data)
        return Linearisation(x, cost, gradient, rows, jacobian)

    def _scale_rows(self, at: Linearisation) -> Linearisation:
        at.jacobian.data *= self._rows[at.jacobian.indices]
        return replace(at, rows=at.rows * self._rows)

    def quadratic_model(self, at: Linearisation, row_multipliers: np.ndarray) -> Qp:
        """With the Hessian of the Lagrangian."""
        weights = {"lam_f": 1.0, "lam_g": row_multipliers * self._rows}
        hessian = self._functions.derivative("hess_lag", x=at.x, p=self._p, **weights)[1]
        _require_finite(hessian.data)
        limits = self.lower - at.x, self.upper - at.x, self.row_lower - at.rows, self.row_upper - at.rows
        return Qp(hessian, at.gradient, at.jacobian, *limits)

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and the rows."""
        cost, rows = self._functions.values(x, self._p)
        return cost, rows * self._rows

    def violations(self, rows: np.ndarray) -> np.ndarray:
        """How far each row is outside its bounds. It is NaN where the row is."""
        return np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0.0)

    def unscaled(self, point: Iterate, cost: float) -> tuple[Iterate, float]:
        """The point and the objective in the model's units."""
        x = np.clip(point.x * self._sizes, self._data.lower, self._data.upper)
        multipliers = point.bound_multipliers / self._sizes, point.row_multipliers * self._rows
        return Iterate(x, *multipliers), cost * self._sense


def _require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ComputationError("the model or its derivatives are not finite")
