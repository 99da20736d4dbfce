import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pyocryst.errors import ComputationError, InputError
from pyocryst.pbe.moments.inversion import Rule, invert, product_difference, wheeler
from pyocryst.pbe.moments.qmom import QMOM
from pyocryst.pbe.moments.quadrature import continued_fraction, diagonalise, normalise
from pyocryst.pbe.seeds import LogNormal, Normal


def explicit(moments):
    scale, scaled = normalise([float(moment) for moment in moments], 1e-6, list)
    sizes, shares = map(np.array, diagonalise(continued_fraction(scaled, list), list))
    order = np.argsort(sizes)
    return Rule(scale * sizes[order], abs(moments[0]) * shares[order])


def moments_of(seeds, nodes):
    return [float(seeds.moment(k)) for k in range(2 * nodes)]


@pytest.mark.parametrize("nodes", range(1, 7))
@pytest.mark.parametrize("algorithm", [product_difference, wheeler, QMOM.invert])
def test_exponential_moments_give_the_gauss_laguerre_rule(algorithm, nodes):
    sizes, weights = special.roots_laguerre(nodes)
    rule = algorithm([1e8 * math.factorial(k) * 1e-4**k for k in range(2 * nodes)])
    np.testing.assert_allclose(rule, [1e-4 * sizes, 1e8 * weights], rtol=1e-8)


@pytest.mark.parametrize("algorithm", [product_difference, wheeler, invert, explicit])
def test_uniform_moments_give_the_gauss_legendre_rule(algorithm):
    np.testing.assert_allclose(algorithm([1 / (k + 1) for k in range(6)]), special.roots_sh_legendre(3), rtol=1e-6)


@pytest.mark.parametrize("nodes", range(1, 7))
@pytest.mark.parametrize("spread", [1e-4, 1e-2, 0.1, 0.5])
@pytest.mark.parametrize("kind", [Normal, LogNormal])
def test_explicit_rule_meets_the_moments(kind, spread, nodes):
    moments = moments_of(kind(1e8, 1e-4, spread * 1e-4), nodes)
    rule = explicit(moments)
    # The margin that keeps a narrow distribution realisable adds up from one moment to the next.
    assert [rule.moment(k) for k in range(2 * nodes)] == pytest.approx(moments, rel=1e-6 * (2 * nodes) ** 2, abs=0)


def test_explicit_rule_finds_a_few_large_crystals_among_nuclei():
    expected = Rule(np.array([2e-6, 3e-5, 5e-4]), np.array([1e13, 1e9, 1e6]))
    np.testing.assert_allclose(explicit([expected.moment(k) for k in range(6)]), expected, rtol=1e-3)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(1, 6), st.lists(st.floats(-1e3, 1e3), min_size=12, max_size=12))
def test_any_moments_give_finite_rules_without_negative_weights(nodes, numbers):
    moments = [number * 1e8 * 1e-4**k for k, number in enumerate(numbers[: 2 * nodes])]
    rule = explicit(moments)
    assert np.isfinite(rule).all()
    assert rule.moment(0) == pytest.approx(abs(moments[0]))
    assert (rule.weights >= 0).all()
    assert (np.array(invert(moments)) >= 0).all()


def test_invert_turns_to_wheeler_where_product_difference_underflows():
    sizes, weights = special.roots_sh_legendre(8)
    moments = [1 / (k + 1) for k in range(16)]
    with pytest.raises(ComputationError, match="call invert"):
        product_difference(moments)
    np.testing.assert_allclose(invert(moments), [sizes, weights], rtol=1e-5)


@pytest.mark.parametrize(
    ("moments", "expected"),
    [
        ([0.0] * 6, [[], []]),
        ([2 * 3.0**k for k in range(6)], [[3], [2]]),
        ([1 + 2 * 3.0**k for k in range(6)], [[1, 3], [1, 2]]),
        ([1.0, 2.0, 3.0, 9.0, 30.0, 99.0], [[2], [1]]),
    ],
    ids=["empty", "one size", "two sizes", "negative variance"],
)
def test_invert_drops_the_nodes_that_the_moments_do_not_support(moments, expected):
    np.testing.assert_allclose(invert(moments), expected)


@pytest.mark.parametrize("moments", [[], [1.0, 2.0, 5.0], [1.0, math.nan]])
def test_moments_must_be_finite_pairs(moments):
    with pytest.raises(InputError, match="give an even number of finite moments"):
        invert(moments)
