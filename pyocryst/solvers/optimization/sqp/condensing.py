"""Condensing (Bock and Plitt, 1984): a QP over a horizon, reduced to the variables that its equations leave free.

Every step that meets the linearised equations is d = d₀ + Z·v, with v the step in the free variables. That leaves a
dense QP in v, with the Hessian ZᵀHZ.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate
from pyocryst.solvers.optimization.sqp.dense_qp import ActiveSetSolver, DenseQp, convexified
from pyocryst.solvers.optimization.sqp.quadratic_model import Patterns, Qp
from pyocryst.solvers.optimization.sqp.stages import StageFactors, Stages

_SLICES = 4
"""ZᵀHZ is summed over so many parts of the horizon. The earlier ones skip the later inputs, which halves the work."""


class _Selection:
    """Some `entries` of matrices that share a pattern, moved to other `rows` and `columns`."""

    def __init__(self, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        self._matrix = sparse.csr_array((entries + 1.0, (rows, columns)), shape=shape)
        self._entries = self._matrix.data.astype(int) - 1

    def of(self, nonzeros: np.ndarray) -> sparse.csr_array:
        self._matrix.data = nonzeros[self._entries]
        return self._matrix


class _ReducedHessian:
    """ZᵀHZ = S + Sᵀ with S = ZᵀLZ. L is the half of H whose row lies later than its column, with half the diagonal."""

    def __init__(self, stages: Stages, pattern: sparse.csr_array) -> None:
        entries, free = pattern.tocoo(), len(stages.free)
        rows, columns = stages.place[entries.row], stages.place[entries.col]
        free_first = np.roll(np.arange(stages.spare), -free)
        self._halves = np.where(rows == columns, 0.5, 1.0)
        self._slices = []
        blocks = np.unique(np.linspace(0, stages.count, _SLICES + 1).astype(int))[1:-1]
        edges = [0, *(blocks * stages.size), stages.spare]
        for (first, end), reach in zip(pairwise(edges), [*stages.reach[blocks - 1], free], strict=True):
            inside = np.flatnonzero((first <= rows) & (rows < end) & (free_first[rows] >= free_first[columns]))
            part = _Selection(inside, rows[inside] - first, columns[inside], (end - first, stages.spare + 1))
            width = max(reach, columns[inside].max(initial=0) + 1 - stages.first_free)
            self._slices.append((slice(first, end), part, reach, width))

    def of(self, hessian: sparse.csr_array, z: np.ndarray) -> np.ndarray:
        half, nonzeros = np.zeros((z.shape[1],) * 2), hessian.data * self._halves
        for rows, part, reach, width in self._slices:
            half[:reach, :width] += z[rows, :reach].T @ (part.of(nonzeros) @ z)[:, :width]
        return half + half.T


class Condensing:
    """Solves the QPs of one NLP. `prepare` takes the matrices, and `solve` any vectors that go with them."""

    def __init__(self, stages: Stages, patterns: Patterns) -> None:
        self._stages, self._solver = stages, ActiveSetSolver()
        self._variables = np.concatenate([stages.free, stages.linear])
        self._z = np.empty((stages.spare + 1, len(stages.free)))
        self._hessian = _ReducedHessian(stages, patterns.hessian)
        entries = patterns.jacobian.tocoo()
        rows, is_linear = np.searchsorted(stages.other_rows, entries.row), np.isin(entries.col, stages.linear)
        others = np.flatnonzero(np.isin(entries.row, stages.other_rows) & ~is_linear)
        shape = len(stages.other_rows), stages.spare + 1
        self._rows = _Selection(others, rows[others], stages.place[entries.col[others]], shape)
        self._linear_entries = np.flatnonzero(is_linear)
        self._linear_places = rows[is_linear], len(stages.free) + np.searchsorted(stages.linear, entries.col[is_linear])

    def prepare(self, qp: Qp, factors: StageFactors) -> None:
        stages, z, self._factors = self._stages, self._z, factors
        factors.fill_sensitivities(z)
        self._reduced_hessian = self._hessian.of(qp.hessian, z)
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
        slope = np.zeros(stages.spare + 1)
        slope[stages.place] = qp.gradient + qp.hessian @ step
        hints = np.concatenate([last.row_multipliers[others], last.bound_multipliers[bounded]])
        guess = Iterate(step[variables], last.bound_multipliers[variables], hints)
        reduced = self._reduced(qp, step, self._reduced_hessian, slope @ self._z)
        found = self._solver.solve(convexified(reduced, guess), guess)

        step = self._expanded(step, found.x)
        bound_multipliers, row_multipliers = np.zeros(len(step)), np.zeros(len(qp.row_lower))
        bound_multipliers[variables] = found.bound_multipliers
        row_multipliers[others] = found.row_multipliers[: len(others)]
        bound_multipliers[bounded] = found.row_multipliers[len(others) :]
        slope = qp.gradient + qp.hessian @ step + qp.transposed_jacobian @ row_multipliers + bound_multipliers
        row_multipliers[stages.equations] = self._factors.multipliers(slope)
        return Iterate(step, bound_multipliers, row_multipliers)

    def shortest_step(self, qp: Qp) -> np.ndarray:
        """The one that meets the constraints with the least change of the free variables.

        That change is priced by the cost's largest curvature. An excess grows instead where that is cheaper.
        """
        free, step = len(self._stages.free), self._factors.step(qp.row_lower)
        stiffness = np.abs(self._reduced_hessian).max(initial=1.0)
        reduced = self._reduced(qp, step, stiffness * np.eye(free), np.zeros(free))
        reduced.lower[reduced.gradient > 0] = reduced.upper[reduced.gradient < 0] = 0.0  # no excess shrinks
        broken = 1.0 * (reduced.row_upper < 0) - (reduced.row_lower > 0)  # as multipliers, to hint at the active set
        at_rest = np.zeros(len(self._variables))
        return self._expanded(step, self._solver.solve(reduced, Iterate(at_rest, at_rest, broken)).x)

    def _reduced(self, qp: Qp, step: np.ndarray, hessian: np.ndarray, gradient: np.ndarray) -> DenseQp:
        """The QP in the free and the linear variables, from the `step` d₀ and with this cost of the free ones."""
        stages, bounded, others = self._stages, self._bounded, self._stages.other_rows
        reached = np.concatenate([(qp.jacobian @ step)[others], step[bounded]])
        return DenseQp(
            hessian,
            np.concatenate([gradient, qp.gradient[stages.linear]]),
            self._reduced_rows,
            qp.lower[self._variables],
            qp.upper[self._variables],
            np.concatenate([qp.row_lower[others], qp.lower[bounded]]) - reached,
            np.concatenate([qp.row_upper[others], qp.upper[bounded]]) - reached,
        )

    def _expanded(self, step: np.ndarray, reduced_step: np.ndarray) -> np.ndarray:
        """d₀ + Z·v."""
        whole = step + (self._z @ reduced_step[: len(self._stages.free)])[self._stages.place]
        whole[self._variables] = reduced_step
        return whole
