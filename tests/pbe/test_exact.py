import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyocryst as pc
from pyocryst.pbe import exact


def volume(**laws):
    return pc.PBE(coordinate="volume", **laws)


@pytest.mark.parametrize("beta", [0.05, 0.5, 20])
def test_the_transform_agrees_with_the_closed_form_of_agglomeration(beta):
    closed, numerical = (
        pc.exact_solution(volume(initial=exact.START, agglomeration=beta, growth=rate), 5) for rate in (None, 1e-12)
    )
    sizes = np.linspace(0, 20 * closed.moments[1] / closed.moments[0], 500)
    assert numerical.moments == pytest.approx(closed.moments, rel=1e-9)
    assert numerical.cumulative(sizes) == pytest.approx(closed.cumulative(sizes), abs=1e-4 * closed.moments[0])


def test_the_transform_agrees_with_the_closed_form_of_growth_and_nucleation():
    closed, numerical = (
        pc.exact_solution(volume(initial=pc.Normal(1, 5, 1), growth=2, nucleation=0.3, agglomeration=beta), 4)
        for beta in (None, 1e-12)
    )
    sizes = np.linspace(0, 30, 500)
    expected = stats.truncnorm(-5, np.inf, 13, 1).cdf(sizes) + 0.15 * np.minimum(sizes, 8)
    assert closed.cumulative(sizes) == pytest.approx(expected, abs=1e-12)
    assert numerical.cumulative(sizes) == pytest.approx(expected, abs=1e-4 * 2.2)


def test_the_combined_case_agrees_with_collocation():
    known = exact.combined(time=3)
    solution = pc.solve_pbe(known.problem, pc.OCFE(pc.Grid.uniform(0, 36, 12)), 3)
    assert known.error(solution.distributions[0], np.arange(37)) < 0.02
    assert exact.combined(time=3, beta=0.15).error(solution.distributions[0], np.arange(37)) > 0.08


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.1, 3), st.floats(0, 0.5), st.floats(0.01, 1), st.floats(0.5, 10), st.booleans())
def test_the_distribution_has_the_moments_of_the_moment_equations(rate, nucleation, beta, time, peak):
    seeds = pc.Normal(1, 5, 1) if peak else exact.START
    known = pc.exact_solution(volume(initial=seeds, growth=rate, nucleation=nucleation, agglomeration=beta), time)
    edges = np.linspace(0, 5 * known.moments[5] / known.moments[4], 20_001)
    numbers, sizes = np.diff(known.cumulative(edges)), (edges[1:] + edges[:-1]) / 2
    assert [numbers @ sizes**k for k in range(3)] == pytest.approx(known.moments[:3], rel=3e-4)


@pytest.mark.parametrize(
    ("laws", "time", "message"),
    [
        ({"growth": "L"}, 1, "growth: an exact solution is known only for a constant"),
        ({"breakage": 1}, 1, "breakage: no exact solution"),
        ({"agglomeration": 1, "kernel": "sum"}, 1, 'needs kernel="constant"'),
        ({"nucleation": 1}, 1, "growth: without it"),
        ({"growth": 1}, -1, "time: -1 is impossible"),
    ],
)
def test_a_problem_without_a_known_solution_is_refused(laws, time, message):
    with pytest.raises(pc.InputError, match=message):
        pc.exact_solution(volume(initial=exact.START, **laws), time)
