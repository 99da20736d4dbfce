"""How an NLP's solution moves when its parameters do."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Scales

_TINY = 1e-10


class Sensitivity:
    """The optimality conditions at a solution, factorised, with the barrier terms that hold the active set."""

    def __init__(self, nlp: Nlp, point: Iterate, scales: Scales) -> None:
        self._nlp, self._scales, s, r = nlp, scales, scales.variables, scales.rows
        self._x, self._multipliers = point.x / s, point.row_multipliers / r * scales.objective
        self._before, jacobian, rows = self._conditions()
        self._lower, self._upper = nlp.bounds()
        low, high = (limit * r for limit in nlp.row_bounds())
        room = np.fmin(point.x - self._lower, self._upper - point.x) / s
        stiffness = np.abs(point.bound_multipliers * s * scales.objective) / np.fmax(room, _TINY)
        give = np.where(low == high, 0, np.fmin(rows - low, high - rows)) / np.fmax(np.abs(self._multipliers), _TINY)
        arguments = {"x": self._x, "p": nlp.parameters(scales), "lam_f": 1.0, "lam_g": self._multipliers}
        half = nlp.scaled.derivative("hess_lag", **arguments)[1]
        hessian = half + half.T + sparse.diags_array(stiffness + _TINY - half.diagonal())
        corner = sparse.diags_array(-np.clip(give, _TINY**1.2, 1 / _TINY))
        try:
            self._factors = splu(sparse.block_array([[hessian, jacobian.T], [jacobian, corner]], format="csc"))
        except RuntimeError:
            raise ComputationError("the optimality conditions are singular") from None

    def _conditions(self) -> tuple[np.ndarray, sparse.csc_array, np.ndarray]:
        arguments = {"x": self._x, "p": self._nlp.parameters(self._scales)}
        gradient = self._nlp.scaled.derivative("grad_f", **arguments)[1].toarray().ravel()
        rows, jacobian = self._nlp.scaled.derivative("jac_g", **arguments)
        low, high = self._nlp.row_bounds()  # these may be parameters too
        held = np.nan_to_num(np.where(self._multipliers > 0, high, low), posinf=0, neginf=0) * self._scales.rows
        return np.concatenate([gradient + jacobian.T @ self._multipliers, rows - held]), jacobian, rows

    def corrected(self) -> np.ndarray:
        """The solution for the model's present parameters, to first order, and clipped to its bounds."""
        step = self._factors.solve(self._before - self._conditions()[0])[: self._x.size]
        return np.clip((self._x + step) * self._scales.variables, self._lower, self._upper)
