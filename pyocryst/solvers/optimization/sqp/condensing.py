"""Condensing (Bock and Plitt, 1984): a QP over a horizon, reduced to the variables that its equations leave free.

Every step that meets the linearised equations is d = d₀ + Z·v, with v the step in the free variables. That leaves a
dense QP in v, with the Hessian ZᵀHZ.
"""

import numpy as np
from scipy import sparse

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate
from pyocryst.solvers.optimization.scaled_nlp import refilled
from pyocryst.solvers.optimization.sqp.dense_qp import ActiveSetSolver, DenseQp, convexified
from pyocryst.solvers.optimization.sqp.quadratic_model import Patterns, Qp
from pyocryst.solvers.optimization.sqp.stages import StageFactors, Stages


class _Selection:
    """Some rows of matrices that share a pattern, with their columns moved to the `places` of the work array."""

    def __init__(self, pattern: sparse.csc_array | sparse.csr_array, rows: np.ndarray, stages: Stages) -> None:
        chosen = refilled(pattern, np.arange(1.0, pattern.nnz + 1)).tocsr()[rows]
        self._entries = chosen.data.astype(int) - 1
        structure = chosen.data, stages.place[chosen.indices], chosen.indptr
        self._matrix = sparse.csr_array(structure, shape=(len(rows), stages.spare + 1))

    def of(self, nonzeros: np.ndarray) -> sparse.csr_array:
        self._matrix.data[:] = nonzeros[self._entries]
        return self._matrix


class Condensing:
    """Solves the QPs of one NLP. `prepare` takes the matrices, and `solve` any vectors that go with them."""

    def __init__(self, stages: Stages, patterns: Patterns) -> None:
        jacobian, hessian = patterns.jacobian, patterns.hessian
        self._stages, self._solver = stages, ActiveSetSolver()
        self._variables = np.concatenate([stages.free, stages.linear])
        curved = np.unique(hessian.indices)
        self._hessian, self._curved = _Selection(hessian, curved, stages), stages.place[curved]
        self._rows = _Selection(jacobian, stages.other_rows, stages)
        entries = jacobian.tocoo()
        self._linear_entries = np.flatnonzero(np.isin(entries.col, stages.linear))
        self._linear_places = (
            np.searchsorted(stages.other_rows, entries.row[self._linear_entries]),
            len(stages.free) + np.searchsorted(stages.linear, entries.col[self._linear_entries]),
        )

    def prepare(self, qp: Qp, factors: StageFactors) -> None:
        stages, self._factors = self._stages, factors
        self._z = z = factors.sensitivities()
        self._reduced_hessian = z[self._curved].T @ (self._hessian.of(qp.hessian.data) @ z)
        bounded = np.isfinite(qp.lower[stages.dependent]) | np.isfinite(qp.upper[stages.dependent])
        self._bounded = stages.dependent[bounded]  # their bounds become rows
        count, free = len(stages.other_rows), len(stages.free)
        self._reduced_rows = rows = np.zeros((count + len(self._bounded), len(self._variables)))
        rows[:count, :free] = self._rows.of(qp.jacobian.data) @ z
        rows[count:, :free] = z[stages.place[self._bounded]]
        rows[self._linear_places] = qp.jacobian.data[self._linear_entries]
        if not (np.isfinite(self._reduced_hessian).all() and np.isfinite(rows).all()):
            raise ComputationError("the linearised dynamics overflow")

    def solve(self, qp: Qp, last: Iterate) -> Iterate:
        """The step and the new multipliers. Those of the `last` point hint at the active constraints."""
        stages, variables, bounded, others = self._stages, self._variables, self._bounded, self._stages.other_rows
        step = self._factors.step(qp.row_lower)
        hints = np.concatenate([last.row_multipliers[others], last.bound_multipliers[bounded]])
        guess = Iterate(step[variables], last.bound_multipliers[variables], hints)
        found = self._solver.solve(convexified(self._reduced(qp, step), guess), guess)

        step += (self._z @ found.x[: len(stages.free)])[stages.place]
        step[variables] = found.x
        bound_multipliers, row_multipliers = np.zeros(len(step)), np.zeros(len(qp.row_lower))
        bound_multipliers[variables] = found.bound_multipliers
        row_multipliers[others], bound_multipliers[bounded] = np.split(found.row_multipliers, [len(others)])
        slope = qp.gradient + qp.hessian @ step + qp.transposed_jacobian @ row_multipliers + bound_multipliers
        row_multipliers[stages.equations] = self._factors.multipliers(slope)
        return Iterate(step, bound_multipliers, row_multipliers)

    def _reduced(self, qp: Qp, step: np.ndarray) -> DenseQp:
        """The QP in the free and the linear variables, from the `step` d₀."""
        stages, bounded, others = self._stages, self._bounded, self._stages.other_rows
        slope = np.zeros(stages.spare + 1)
        slope[stages.place] = qp.gradient + qp.hessian @ step
        reached = np.concatenate([(qp.jacobian @ step)[others], step[bounded]])
        return DenseQp(
            self._reduced_hessian,
            np.concatenate([slope @ self._z, qp.gradient[stages.linear]]),
            self._reduced_rows,
            qp.lower[self._variables],
            qp.upper[self._variables],
            np.concatenate([qp.row_lower[others], qp.lower[bounded]]) - reached,
            np.concatenate([qp.row_upper[others], qp.upper[bounded]]) - reached,
        )
