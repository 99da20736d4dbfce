"""An NLP in scaled variables and rows, and its quadratic model at a point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Data, Iterate, Nlp, Scales, row_scales
from pyocryst.solvers.optimization.scaled_nlp import refilled


@dataclass(frozen=True)
class Qp:
    """min gradient·d + ½ dᵀ·hessian·d, with lower ≤ d ≤ upper and row_lower ≤ jacobian·d ≤ row_upper."""

    hessian: sparse.csr_array
    gradient: np.ndarray
    jacobian: sparse.csc_array
    transposed_jacobian: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def cost(self, d: np.ndarray) -> float:
        """Of a step."""
        return float(d @ (self.gradient + self.hessian @ d / 2))

    def with_offset(self, offset: np.ndarray) -> "Qp":
        """The same with jacobian·d + offset for the rows."""
        return replace(self, row_lower=self.row_lower - offset, row_upper=self.row_upper - offset)

    def within(self, variables: np.ndarray, radius: float) -> "Qp":
        """The same with a trust region on some variables."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[variables], upper[variables] = np.fmax(lower[variables], -radius), np.fmin(upper[variables], radius)
        return replace(self, lower=lower, upper=upper)


class Patterns:
    """Where the matrices of an NLP's quadratic models have their entries.

    CasADi gives the upper half of the Hessian. `mirror` picks the nonzeros of the whole from those of that half.
    """

    def __init__(self, nlp: Nlp) -> None:
        self.jacobian, half = nlp.scaled.pattern("jac_g"), nlp.scaled.pattern("hess_lag")
        self.transposed_jacobian = self.jacobian.T
        numbered = refilled(half, np.arange(1.0, half.nnz + 1))
        self.hessian = sparse.csr_array(numbered.maximum(numbered.T))
        self.mirror = self.hessian.data.astype(int) - 1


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

    def __init__(self, nlp: Nlp, patterns: Patterns, start: Iterate, sizes: np.ndarray) -> None:
        data: Data = nlp.data()
        if data.conflict:
            raise ComputationError(f"{data.conflict} cannot be met")
        self._functions, self._patterns, self._sense = nlp.scaled, patterns, nlp.sense
        self._data, self._sizes = data, sizes
        self._p = nlp.parameters(Scales(sizes, np.ones(len(nlp.constraints))), data)
        self.lower, self.upper = data.lower / sizes, data.upper / sizes
        unscaled = self._evaluate(self.clipped(start.x / sizes))
        self._rows = row_scales(unscaled.jacobian)
        self.first = self._scale_rows(unscaled)
        """At the start, or at the nearest point within the bounds."""
        self.row_lower, self.row_upper = data.row_lower * self._rows, data.row_upper * self._rows
        self.start = Iterate(self.first.x, start.bound_multipliers * sizes, start.row_multipliers / self._rows)

    def clipped(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def linearise(self, x: np.ndarray) -> Linearisation:
        """Raises a ComputationError where the model is not finite."""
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
        patterns, weights = self._patterns, {"lam_f": 1.0, "lam_g": row_multipliers * self._rows}
        half = self._functions.derivative("hess_lag", x=at.x, p=self._p, **weights)[1]
        _require_finite(half.data)
        hessian = refilled(patterns.hessian, half.data[patterns.mirror])
        transposed = refilled(patterns.transposed_jacobian, at.jacobian.data)
        return Qp(hessian, at.gradient, at.jacobian, transposed, **self.step_bounds(at.x, at.rows))

    def step_bounds(self, x: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The bounds of a `Qp` at a point with these values of the rows."""
        of_variables = {"lower": self.lower - x, "upper": self.upper - x}
        return of_variables | {"row_lower": self.row_lower - rows, "row_upper": self.row_upper - rows}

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
