"""The QP solvers behind SQP, against the optimality conditions, which prove the minimum of a convex QP."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyocryst.errors import ComputationError
from pyocryst.solvers.optimization.nlp import Iterate
from pyocryst.solvers.optimization.sqp.dense_qp import ActiveSetSolver, DenseQp, convexified


def random_qp(random, free, rows, soft):
    """It is feasible. The first `soft` rows have an excess, and the last is sometimes an equation or a repeat."""
    root, inside = random.normal(size=(free, free)), random.uniform(-0.5, 0.5, free)
    normals = random.normal(size=(rows, free)) * 10.0 ** random.integers(-2, 2, (rows, 1))
    values = normals @ inside
    low, high = values - random.exponential(size=rows), values + random.exponential(0.1, rows)
    low[:soft], high[:soft] = -np.inf, high[:soft] - random.exponential(0.5, soft)
    if rows > soft + 1 and (kind := random.integers(3)):
        last = (normals[-1], values[-1], values[-1]) if kind == 1 else (normals[-2], low[-2], high[-2])
        normals[-1], low[-1], high[-1] = last
    return DenseQp(
        root @ root.T + 0.1 * np.eye(free),
        np.r_[3 * random.normal(size=free), 10.0 ** random.uniform(-1, 3, soft)],
        np.hstack([normals, -np.eye(rows, soft)]),
        np.r_[np.full(free, -1.0), np.zeros(soft)],
        np.r_[np.ones(free), np.full(soft, np.inf)],
        low,
        high,
    )


def multipliers(bounds, rows):
    return Iterate(np.zeros(len(bounds)), np.array(bounds, float), np.array(rows, float))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 8), st.integers(0, 4))
def test_any_guess_of_the_active_set_leads_to_the_minimum(seed, free, hard, soft):
    random = np.random.default_rng(seed)
    qp, solver = random_qp(random, free, hard + soft, soft), ActiveSetSolver()
    cold = solver.solve(qp, multipliers(np.zeros(free + soft), np.zeros(hard + soft)))
    wrong = multipliers(random.integers(-1, 2, free + soft), random.integers(-1, 2, hard + soft))
    for found in (cold, solver.solve(qp, cold), solver.solve(qp, wrong)):
        slope = qp.gradient + found.bound_multipliers + found.row_multipliers @ qp.jacobian
        slope[:free] += qp.hessian @ found.x[:free]
        assert slope[:free] == pytest.approx(0, abs=1e-6)
        assert slope[free:] == pytest.approx(-1e-5 * np.fmax(qp.gradient[free:], 1) * found.x[free:], abs=1e-6)
        values, prices = np.r_[found.x, qp.jacobian @ found.x], np.r_[found.bound_multipliers, found.row_multipliers]
        above, below = np.r_[qp.upper, qp.row_upper] - values, values - np.r_[qp.lower, qp.row_lower]
        assert min(above.min(), below.min()) > -1e-7
        assert (above[prices > 1e-7] < 1e-7).all() and (below[prices < -1e-7] < 1e-7).all()


def test_rows_that_contradict_each_other_are_refused():
    free, rows = np.full(2, np.inf), np.array([[1.0, 1], [2, 2]])
    qp = DenseQp(np.eye(2), np.zeros(2), rows, -free, free, np.array([1, -np.inf]), np.array([np.inf, 1]))
    with pytest.raises(ComputationError, match="cannot be met"):
        ActiveSetSolver().solve(qp, multipliers([0, 0], [0, 0]))


def test_negative_curvature_across_an_active_bound_leaves_newtons_step_as_it_is():
    """min −x² + xy + y² + x − y with x ≥ 0 has a minimum at (0, ½)."""
    none, hessian = np.empty(0), np.array([[-2.0, 1], [1, 2]])
    qp = DenseQp(hessian, np.array([1.0, -1]), np.empty((0, 2)), np.array([0, -np.inf]), np.full(2, np.inf), none, none)
    last = multipliers([-1, 0], [])
    found = ActiveSetSolver().solve(convexified(qp, last), last)
    assert found.x == pytest.approx([0, 0.5], abs=1e-7)
    assert found.bound_multipliers == pytest.approx([-1.5, 0], abs=1e-7)
