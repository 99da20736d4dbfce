import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyocryst as pc
from pyocryst.pbe import exact
from pyocryst.pbe.monte_carlo.constant_number import MonteCarlo
from pyocryst.pbe.monte_carlo.particles import Particles

STEPPINGS = ("time", "event")
SEEDS = pc.LogNormal(1.0, 1.0, 0.3)


def moments(problem, time, method):
    return pc.solve_pbe(problem, method, time).table.filter(like="mu").to_numpy()[-1]


@pytest.mark.parametrize("stepping", STEPPINGS)
@pytest.mark.parametrize(
    "case",
    [exact.growth, exact.constant_kernel, exact.combined, exact.sum_kernel, exact.linear_breakage, exact.steady_msmpr],
)
def test_exact_solutions_are_met_within_statistical_error(case, stepping):
    known, count = case(), 4000
    solution = pc.solve_pbe(known.problem, MonteCarlo(count, stepping=stepping), known.time)
    found = solution.table.loc[0, ["mu0", "mu1", "mu2"]].tolist()
    assert found == pytest.approx(known.moments[:3], rel=4 / count**0.5)
    if known.cumulative is not None:
        # Counting noise in 100 classes has an L1 norm of up to sqrt(100 / count).
        assert known.error(solution.distributions[0]) < (100 / count) ** 0.5


def test_error_falls_as_the_root_of_the_number_of_particles():
    known, counts = exact.constant_kernel(time=2.0), (100, 6400)
    errors = [
        np.mean(
            [known.error(pc.solve_pbe(known.problem, MonteCarlo(n, seed=s), 2.0).distributions[0]) for s in range(3)]
        )
        for n in counts
    ]
    assert np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) > 0.45


@pytest.mark.parametrize("stepping", STEPPINGS)
def test_same_seed_gives_the_same_result(stepping):
    problem = exact.combined().problem
    first, again, other = (
        moments(problem, 2, MonteCarlo(200, seed=seed, stepping=stepping)).tolist() for seed in (1, 1, 2)
    )
    assert first == again != other


@settings(derandomize=True, max_examples=15, deadline=None)
@given(
    st.sampled_from(["constant", "sum", "product", "brownian", "1 + abs(L1 - L2)"]),
    st.sampled_from([None, "0.5", "v"]),
    st.sampled_from(["length", "volume"]),
    st.sampled_from(STEPPINGS),
    st.integers(0, 1000),
)
def test_agglomeration_and_breakage_conserve_volume(kernel, breakage, coordinate, stepping, seed):
    problem = pc.PBE(initial=SEEDS, agglomeration=0.05, kernel=kernel, breakage=breakage, coordinate=coordinate)
    k = 3 if coordinate == "length" else 1
    assert moments(problem, 0.5, MonteCarlo(100, seed=seed, stepping=stepping))[k] == pytest.approx(
        SEEDS.moment(k), rel=1e-12
    )


@pytest.mark.parametrize(
    "laws",
    [
        {"growth": "0.3 + 0.5 * L", "nucleation": 2.0},
        {"growth": "1 / (1 + mu3)", "nucleation": "mu2"},
        {"growth": 1.0, "residence_time": 0.5, "feed": pc.Normal(2.0, 3.0, 0.2)},
    ],
)
def test_growth_nucleation_and_feed_agree_with_the_moment_equations(laws):
    problem = pc.PBE(initial=SEEDS, **laws)
    assert moments(problem, 2, MonteCarlo(2000)) == pytest.approx(moments(problem, 2, pc.SMOM()), rel=3e-3)


def test_dissolving_crystals_vanish():
    found = moments(pc.PBE(initial=exact.START, dissolution=1.0), 2, MonteCarlo(5000))
    assert found == pytest.approx([np.exp(-2) * exact.START.moment(k) for k in range(6)], rel=5e-3)


def test_a_few_large_crystals_stay_resolved_among_many_nuclei():
    seeds = pc.Normal(1.0, 100.0, 10.0)
    row = pc.solve_pbe(pc.PBE(initial=seeds, growth=1e-3, nucleation=1e9), MonteCarlo(1000), 1).table.iloc[0]
    assert row["mu0"] == pytest.approx(1e9)
    assert [row["d50"], row["d90"]] == pytest.approx(seeds.quantile([0.5, 0.9], 3), rel=3e-3)


@pytest.mark.parametrize("seeds", [SEEDS, pc.Normal(1e8, 1e-4, 1e-12), pc.Tabulated(5, [1, 2, 3, 9], [1, 0, 2])])
def test_resampling_keeps_the_count_the_number_and_the_volume(seeds):
    random = np.random.default_rng(0)
    particles = Particles.of(seeds, 3000, 3, random).resampled(100, random)
    assert len(particles) == 100
    assert particles.moments == pytest.approx([seeds.moment(k) for k in range(6)], rel=1e-6, abs=0)


@pytest.mark.parametrize("stepping", STEPPINGS)
def test_nuclei_of_no_size_can_join_under_the_brownian_kernel(stepping):
    problem = pc.PBE(initial=SEEDS, nucleation=1.0, agglomeration=0.1, kernel="brownian")
    assert moments(problem, 1, MonteCarlo(200, stepping=stepping))[3] == pytest.approx(SEEDS.moment(3), rel=1e-9)


def test_an_empty_vessel_gives_zeros():
    solution = pc.solve_pbe(pc.PBE(growth=1.0, agglomeration=1.0), MonteCarlo(100), [0, 1])
    assert not solution.table.drop(columns="time").to_numpy().any()
    assert not solution.distributions[-1].numbers.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"particles": 10**7}, "particles: .* 100 to 1,000,000"), ({"seed": -1}, "seed"), ({"stepping": "evnt"}, "event")],
)
def test_bad_settings_name_the_remedy(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        MonteCarlo(**arguments)


@pytest.mark.parametrize(
    ("laws", "message"),
    [({"agglomeration": 1.0, "kernel": "product"}, "gelation"), ({"breakage": "1 - L"}, "breakage is negative")],
)
def test_impossible_kinetics_are_reported(laws, message):
    with pytest.raises(pc.ComputationError, match=message):
        moments(pc.PBE(initial=SEEDS, coordinate="volume", **laws), 1e3, MonteCarlo(100))
