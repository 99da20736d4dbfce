"""The quadratic program of one iteration with an exact penalty, in a box.

min gᵀd + ½·dᵀH·d + wᵀe   with   c + A·d <= e[slack_of],   e >= 0,   low <= d <= high
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy import sparse

from pyocryst.solvers.calls import Call

_OPTIONS = {"error_on_fail": False, "piqp": {"kkt_solver": "sparse_ldlt", "max_iter": 60}}


@dataclass(frozen=True)
class PenaltyQp:
    """The terms of the program above. The Hessian must be positive semidefinite."""

    hessian: np.ndarray
    gradient: np.ndarray
    slopes: np.ndarray
    slack_of: np.ndarray
    weights: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def value(self, step: np.ndarray, limits: np.ndarray) -> float:
        """The objective for a step, where c is `limits`."""
        penalty = self.weights @ self._excess(limits + self.slopes @ step)
        return float(step @ (self.gradient + 0.5 * self.hessian @ step) + penalty)

    def gain(self, step: np.ndarray, limits: np.ndarray) -> float:
        """How much better a step is than none."""
        return self.value(0 * step, limits) - self.value(step, limits)

    def _excess(self, limits: np.ndarray) -> np.ndarray:
        excess = np.zeros(self.weights.size)
        np.maximum.at(excess, self.slack_of, limits)
        return excess

    def solve(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The step and the rows' multipliers, by PIQP. None if that fails."""
        reach = np.fmax(self.slopes * self.low, self.slopes * self.high).sum(axis=1)
        rows = np.flatnonzero(limits + reach > 0)  # no other can be met within the box
        slacks, slack_of = np.unique(self.slack_of[rows], return_inverse=True)
        count = self.gradient.size

        # The step is measured in the box's width, a slack in how far its rows can move, and the cost in its slope.
        width = max(np.max(self.high), -np.min(self.low)) or 1.0
        units = np.full(slacks.size, 1e-9)
        np.maximum.at(units, slack_of, width * np.abs(self.slopes[rows]).max(axis=1, initial=0.0))
        scale = max(width * np.abs(self.gradient).max(), 1e-6 * np.max(self.weights[slacks] * units, initial=0), 1e-9)
        # A slack cannot fall below what the whole box leaves of its rows, so it is counted from there.
        least = self._excess(limits + np.fmin(self.slopes * self.low, self.slopes * self.high).sum(axis=1))[slacks]
        upper = (least[slack_of] - limits[rows]) / units[slack_of]
        hessian = sparse.csc_array(self.hessian * width**2 / scale)
        hessian.resize((count + slacks.size,) * 2)
        matrix = np.zeros((rows.size, count + slacks.size))
        matrix[:, :count] = self.slopes[rows] * width / units[slack_of, None]
        matrix[np.arange(rows.size), count + slack_of] = -1.0
        entries = sparse.csc_array(matrix)
        solver = _solver(_pattern(hessian), _pattern(entries))
        found = solver.or_nan(
            h=hessian.data,
            g=np.append(self.gradient * width, self.weights[slacks] * units) / scale,
            a=entries.data,
            lba=-np.inf,
            uba=upper,
            lbx=np.append(self.low / width, np.zeros(slacks.size)),
            ubx=np.append(self.high / width, np.full(slacks.size, np.inf)),
        )
        if not (solver.stats()["success"] and np.isfinite(found["x"]).all()):
            return None
        active = found["lam_a"] > upper - matrix @ found["x"]  # an interior-point method leaves neither at zero
        multipliers = np.zeros(limits.size)
        multipliers[rows] = np.where(active, found["lam_a"], 0.0) * scale / units[slack_of]
        return np.clip(found["x"][:count] * width, self.low, self.high), multipliers


_Pattern = tuple[tuple[int, int], bytes, bytes]


def _pattern(matrix: sparse.csc_array) -> _Pattern:
    return matrix.shape, matrix.indptr.astype(int).tobytes(), matrix.indices.astype(int).tobytes()


@lru_cache(maxsize=4)
def _solver(hessian: _Pattern, rows: _Pattern) -> Call:
    """CasADi fixes a solver's sparsity when it creates it."""
    patterns = {
        name: ca.Sparsity(*shape, np.frombuffer(starts, int).tolist(), np.frombuffer(indices, int).tolist())
        for name, (shape, starts, indices) in (("h", hessian), ("a", rows))
    }
    return Call(ca.conic("qp", "piqp", patterns, _OPTIONS))
