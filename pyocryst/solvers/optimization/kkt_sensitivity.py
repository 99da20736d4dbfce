"""Parametric sensitivity of an NLP's solution, from its Karush-Kuhn-Tucker (KKT) conditions F(x, λ, p) = 0.

    ⎡ H + Σ   Jᵀ ⎤ ⎡ Δx ⎤
    ⎣   J    −D  ⎦ ⎣ Δλ ⎦ = F(x, λ, p_old) − F(x, λ, p_new)

H is the Hessian of the Lagrangian and J the Jacobian. Σ = multiplier/slack for the bounds and D = slack/multiplier for
the rows are the interior-point terms, which hold the active set as it is. This is the correction of advanced-step
NMPC (Zavala and Biegler, 2009).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Scales

_TINY = 1e-10
FEASIBLE = 1e-3
"""How far a correction may pass a hard limit, as a share of the limit's largest term."""


class KktSensitivity:
    """The KKT matrix at a solution, factorised. The variables at the places `moves` may be clipped to their bounds."""

    def __init__(self, nlp: Nlp, point: Iterate, scales: Scales, moves: np.ndarray) -> None:
        self._nlp, self._scales, s, r = nlp, scales, scales.variables, scales.rows
        self._x, self._multipliers = point.x / s, point.row_multipliers / r * scales.objective
        self._residual, jacobian, rows = self._kkt_residual()
        self._lower, self._upper = nlp.bounds()
        low, high = (limit * r for limit in nlp.row_bounds())
        # A slack is in no equation and has no upper bound. The rows that hold one are soft limits.
        is_slack = np.isposinf(self._upper) & (np.diff(sparse.csc_array(jacobian[low == high]).indptr) == 0)
        self._hard_rows = (low < high) & ~np.isin(np.arange(low.size), jacobian[:, is_slack].indices)
        self._hard_bounds = ~is_slack & ~np.isin(np.arange(s.size), moves)
        bound_slack = np.fmin(point.x - self._lower, self._upper - point.x) / s
        sigma = np.abs(point.bound_multipliers * s * scales.objective) / np.fmax(bound_slack, _TINY)
        row_slack = np.where(low == high, 0, np.fmin(rows - low, high - rows))
        d = np.clip(row_slack / np.fmax(np.abs(self._multipliers), _TINY), _TINY**1.2, 1 / _TINY)
        arguments = {"x": self._x, "p": nlp.parameters(scales), "lam_f": 1.0, "lam_g": self._multipliers}
        half = nlp.scaled.derivative("hess_lag", **arguments)[1]
        hessian = half + half.T + sparse.diags_array(sigma + _TINY - half.diagonal())
        corner = sparse.diags_array(-d)
        try:
            self._factors = splu(sparse.block_array([[hessian, jacobian.T], [jacobian, corner]], format="csc"))
        except RuntimeError:
            raise ComputationError("the optimality conditions are singular") from None

    def _kkt_residual(self) -> tuple[np.ndarray, sparse.csc_array, np.ndarray]:
        arguments = {"x": self._x, "p": self._nlp.parameters(self._scales)}
        gradient = self._nlp.scaled.derivative("grad_f", **arguments)[1].toarray().ravel()
        rows, jacobian = self._nlp.scaled.derivative("jac_g", **arguments)
        low, high = self._nlp.row_bounds()  # these may be parameters too
        active = np.nan_to_num(np.where(self._multipliers > 0, high, low), posinf=0, neginf=0) * self._scales.rows
        return np.concatenate([gradient + jacobian.T @ self._multipliers, rows - active]), jacobian, rows

    def corrected(self) -> np.ndarray | None:
        """The solution for the model's present parameters, to first order, and clipped to its bounds.

        It cannot see a limit that was not active, nor a bound that has moved. So there is none if it passes a hard one.
        """
        nlp, scales = self._nlp, self._scales
        step = self._factors.solve(self._residual - self._kkt_residual()[0])[: self._x.size]
        free = (self._x + step) * scales.variables
        lower, upper = nlp.bounds()
        x = np.clip(free, lower, upper)
        passed = np.abs(free - x) / scales.variables > FEASIBLE
        has_moved = (lower != self._lower) | (upper != self._upper)
        if not np.isfinite(x).all() or (passed & (self._hard_bounds | has_moved)).any():
            return None
        if self._hard_rows.any() and not ((nlp.violations(x) * scales.rows)[self._hard_rows] <= FEASIBLE).all():
            return None
        return x
