"""The variables that an optimum cannot depend on, such as a moment of higher order than any that the goal reads."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyocryst.solvers.calls import compile_call
from pyocryst.solvers.symbolic.elimination import incidence, match
from pyocryst.solvers.symbolic.translate import pick


def unread(
    rows: ca.SX, x: ca.SX, pattern: sparse.csr_array, equations: np.ndarray, candidates: np.ndarray, read: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those `candidates` that nothing reads but each other's `equations`, and these equations.

    `pattern` says which rows hold which variables, and `read` marks those that are needed anyway. The variables
    found enter their equations linearly, so that these restrict no other variable.
    """
    row_of = np.full(len(read), -1)
    matched = match(pattern[equations][:, candidates])
    row_of[candidates[matched >= 0]] = equations[matched[matched >= 0]]
    other_rows = np.setdiff1d(np.arange(pattern.shape[0]), row_of)
    needed = read | (row_of < 0)
    needed[pattern[other_rows].indices] = True
    while True:
        needed = _with_sources(needed, pattern, row_of)
        variables = np.flatnonzero(~needed)
        if not variables.size:
            return variables, variables
        symbols = pick(x, variables)
        nonlinear = incidence(ca.jtimes(pick(rows, row_of[variables]), symbols, _weights(symbols)), symbols).indices
        if not nonlinear.size:
            return variables, row_of[variables]
        needed[variables[nonlinear]] = True


def _weights(symbols: ca.SX) -> ca.SX:
    """A direction of symbols, in which no terms of a derivative can cancel."""
    return ca.SX.sym("direction", symbols.numel())


def _with_sources(needed: np.ndarray, pattern: sparse.csr_array, row_of: np.ndarray) -> np.ndarray:
    """Also marks every variable on which a needed one depends, through any chain of equations."""
    count, defined = len(needed), np.flatnonzero(row_of >= 0)
    links, roots = pattern[row_of[defined]].tocoo(), np.flatnonzero(needed)
    # Each variable points to those in its equation. One more node, `count`, points to all that are needed.
    tails = np.concatenate([defined[links.row], np.full(len(roots), count)])
    heads = np.concatenate([links.col, roots])
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(count + 1, count + 1))
    return np.isin(np.arange(count), csgraph.breadth_first_order(graph, count, return_predecessors=False))


class Pruned:
    """Finds the values of unread `variables` after a solve, from their linear equations `residuals = 0`."""

    def __init__(self, residuals: ca.SX, variables: ca.SX, x: ca.SX, p: ca.SX) -> None:
        self._count = variables.numel()
        matrix = ca.jacobian(residuals, variables)
        self._pattern = matrix.sparsity().row(), matrix.sparsity().colind()
        self._call = compile_call({"x": x, "p": p, "at": variables}, {"matrix": matrix, "residuals": residuals})

    def values(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """NaN where the equations are singular."""
        values = np.zeros(self._count)
        for _ in range(2 if self._count else 0):  # the second pass refines, since the values can span many decades
            found = self._call(x=x, p=p, at=values)
            matrix = sparse.csc_array((found["matrix"], *self._pattern), shape=(self._count, self._count))
            try:
                values = values - splu(matrix).solve(found["residuals"])
            except RuntimeError:
                return np.full(self._count, np.nan)
        return values
