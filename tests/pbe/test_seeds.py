import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyocryst as pc

SEEDS = pc.Normal(1e8, 1e-4, 1e-5)
CLASSES = pc.Distribution(np.arange(3.0), np.ones(2), np.ones(2))
PROCESS = {"concentration": 0.18, "coldest": 300.0, "residence_time": 1e3}


def suggested(**changes):
    return pc.suggest_grid(pc.L_ALANINE, SEEDS, **PROCESS | changes)


@pytest.mark.parametrize(
    ("seeds", "reference"),
    [
        (pc.Normal(3.0, 2.0, 1.5), stats.truncnorm(-2 / 1.5, np.inf, 2.0, 1.5)),
        (pc.LogNormal(3.0, np.exp(0.125), np.sqrt(np.expm1(0.25) * np.exp(0.25))), stats.lognorm(0.5)),
        (pc.Exponential(3.0, 2.0), stats.expon(scale=2.0)),
        (pc.Tabulated(3.0, [1, 2, 4], [1, 2]), stats.uniform(1, 3)),
        (pc.Tabulated(3.0, [1, 2, 4], [15, 240], basis="volume"), stats.uniform(1, 3)),
    ],
)
def test_moments_and_quantiles_agree_with_scipy(seeds, reference):
    for k in range(6):
        assert seeds.moment(k) == pytest.approx(3 * reference.expect(lambda x, k=k: x**k), rel=1e-6)
        assert seeds.moment(k, 2.5) == pytest.approx(3 * reference.expect(lambda x, k=k: x**k, ub=2.5), rel=1e-6)
    assert seeds.quantile([0.1, 0.9]) == pytest.approx(reference.ppf([0.1, 0.9]), rel=1e-8)


@pytest.mark.parametrize("spread", [3, 5, 10])
def test_the_median_of_a_very_broad_distribution_is_found(spread):
    assert pc.LogNormal(1, 1, spread).quantile(0.5) == pytest.approx((1 + spread**2) ** -0.5, rel=1e-8)


def test_a_grid_is_suggested_for_seeds_with_or_without_a_list():
    assert suggested() == pc.suggest_grid(pc.L_ALANINE, [SEEDS], **PROCESS)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.01, 2), st.floats(0.01, 2), st.floats(1e-6, 1e-3))
def test_seeds_from_moments_have_exactly_those_moments(first, second, mean):
    values = [1e8, 1e8 * mean, 1e8 * mean**2 * np.exp(first), 1e8 * mean**3 * np.exp(2 * first + second)]
    assert [pc.Moments(values).moment(k) for k in range(4)] == pytest.approx(values, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pc.Moments([1, 2, 3, 4]), "no distribution has these moments"),
        (lambda: pc.Tabulated(1, [1, 2, 3], [1]), "1 values for 2 classes"),
        (lambda: pc.Tabulated(1, [1, 3, 2], [1, 1]), "edges: .* rising"),
        (lambda: pc.Normal(1, 1e-4, 1e-300), "std: 1e-300 does not fit"),
        (lambda: pc.Grid.geometric(0, 1, 10), "min_size: 0 is impossible"),
        (lambda: pc.Grid.doubling(1, 1, 5, exponent=0), "exponent: 0 is out of range"),
        (lambda: suggested(tanks=0), "tanks: 0 is impossible"),
        (lambda: SEEDS.quantile([0.1, 50]), "fraction: 50 is not a share"),
        (lambda: CLASSES.quantile(50), "fraction: 50 is not a share"),
        (lambda: CLASSES.quantile(0.5, "mass"), 'weighting: "mass" is unknown'),
        (lambda: pc.Slurry(300, seeds=[1, 2, 5, 20]), "seeds: .* use a distribution such as Normal"),
    ],
)
def test_impossible_distributions_are_refused(make, message):
    with pytest.raises(pc.InputError, match=message):
        make()
