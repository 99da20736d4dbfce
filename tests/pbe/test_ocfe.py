from dataclasses import replace

import numpy as np
import pytest
from flowsheets import FEED, SEEDS, cascade, flowsheet
from hypothesis import given, settings
from hypothesis import strategies as st

import pyocryst as pc
from pyocryst.errors import InputError
from pyocryst.pbe import exact
from pyocryst.pbe.grid import Grid
from pyocryst.pbe.ocfe.elements import OCFE
from pyocryst.pbe.problem import PBE, solve_pbe
from pyocryst.pbe.seeds import Exponential, LogNormal, Normal, Tabulated

WIDE = OCFE(Grid.geometric(20e-6, 8e-3, 20))
DOUBLING = Grid([0, 0.5, 1, 2, 4, 8, 16, 32, 64, 128])


def solved(problem, method, time, tolerance=1e-9):
    solution = solve_pbe(problem, method, time, tolerance=tolerance)
    return solution.table.iloc[-1], solution.distributions[-1]


def moments(row, count):
    return [row[f"mu{k}"] for k in range(count)]


def simulated(m, unit, step, steps):
    pc.initialize(m)
    return pc.Plant(pc.System(m, outputs=unit.signals()), step).run(steps)


@pytest.mark.parametrize(
    ("case", "grid", "moment_error", "shape_error"),
    [
        pytest.param(exact.growth(), Grid.uniform(0, 30, 20), 1e-6, 0.4, id="case 1, the paper's elements"),
        pytest.param(exact.growth(), Grid.uniform(0, 30, 14), 1e-6, 0.5, id="case 1, 58 states"),
        pytest.param(exact.constant_kernel(), Grid.uniform(0, 25, 5), 1e-3, 5e-3, id="case 2, the paper's elements"),
        pytest.param(exact.constant_kernel(), Grid.uniform(0, 25, 3), 1e-3, 3e-2, id="case 2, 14 states"),
        pytest.param(exact.combined(), Grid.uniform(0, 120, 10), 1e-4, None, id="case 3, the paper's elements"),
        pytest.param(exact.combined(), Grid.uniform(0, 120, 7), 1e-4, None, id="case 3, 30 states"),
        pytest.param(exact.sum_kernel(), DOUBLING, 1e-5, None, id="sum kernel"),
        pytest.param(exact.linear_breakage(), DOUBLING, 1e-5, 1e-3, id="breakage"),
        pytest.param(exact.steady_msmpr(), Grid.uniform(0, 30, 15), 1e-8, 1e-3, id="steady MSMPR"),
    ],
)
def test_matches_the_exact_solution(case, grid, moment_error, shape_error):
    row, distribution = solved(case.problem, OCFE(grid), case.time)
    assert moments(row, 3) == pytest.approx(case.moments[:3], rel=moment_error)
    assert shape_error is None or case.error(distribution) < shape_error


@pytest.mark.parametrize("points", [3, 4, 5, 6])
def test_growth_converges_at_the_declared_order(points):
    errors = []
    for elements in (20, 40):
        problem = PBE(initial=Normal(1, 7, 1), growth=1.0)
        _, found = solved(problem, OCFE(Grid.uniform(0, 16, elements), points), 2, 1e-11)
        errors.append(np.abs(found.numbers - np.diff(Normal(1, 9, 1).moment(0, found.edges))).sum())
    assert np.log2(errors[0] / errors[1]) > points - 1


def test_agglomeration_converges_at_the_declared_order():
    case = exact.constant_kernel(time=1.0)
    coarse, fine = (case.error(solved(case.problem, OCFE(Grid.uniform(0, 15, n)), 1.0)[1]) for n in (5, 10))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


def test_density_is_continuous_between_elements():
    basis = WIDE._tables.basis
    density, joints = np.random.default_rng(0).random(basis.nodes.size), basis.edges[1:-1]
    left, right = (basis.at(joints * (1 + side * 1e-12)) @ density for side in (-1, 1))
    assert left == pytest.approx(right, abs=1e-8)
    assert basis.at(basis.nodes) @ density == pytest.approx(density)


def test_density_at_the_smallest_size_is_nucleation_over_growth():
    _, found = solved(PBE(growth=0.5, nucleation=3.0), OCFE(Grid.uniform(0, 4, 4)), 60)
    assert found.density[0] == pytest.approx(3.0 / 0.5, rel=1e-6)


def test_nuclei_wait_at_the_smallest_size_without_growth():
    row, _ = solved(PBE(nucleation=3.0), OCFE(Grid.geometric(2, 50, 4)), 5)
    assert moments(row, 4) == pytest.approx([15 * 2**k for k in range(4)])


@pytest.mark.parametrize("points", [3, 5, 8])
@pytest.mark.parametrize("grid", [Grid.geometric(1, 1e4, 6), Grid.geometric(1, 400, 20), Grid([0, 5, 5.1, 9, 9.01])])
def test_no_mode_grows_on_uneven_grids(grid, points):
    tables = OCFE(grid, points)._tables
    for matrix in (tables.growth, tables.dissolution):
        assert np.linalg.eigvals(matrix.toarray()[:-1, :-1]).real.max() < 0


def test_growth_in_proportion_to_size_stretches_the_distribution():
    row, found = solved(PBE(initial=LogNormal(1, 1, 0.3), growth="L"), OCFE(Grid.geometric(0.1, 40, 20)), np.log(3))
    expected = LogNormal(1, 3, 0.9)
    assert moments(row, 5) == pytest.approx([expected.moment(k) for k in range(5)], rel=1e-6)
    assert np.abs(found.numbers - np.diff(expected.moment(0, found.edges))).sum() < 1e-2


def test_dissolving_crystals_vanish_at_size_zero():
    row, _ = solved(PBE(initial=Exponential(1, 1), dissolution=1.0), OCFE(Grid.uniform(0, 30, 20)), 2)
    assert moments(row, 4) == pytest.approx(np.exp(-2) * np.array([1, 1, 2, 6]), rel=1e-4)


def test_diffusion_widens_a_peak_by_twice_its_coefficient():
    row, _ = solved(PBE(initial=Normal(1, 10, 1)), OCFE(Grid.uniform(0, 20, 20), diffusion=0.1), 3)
    assert moments(row, 3) == pytest.approx([1, 10, 101 + 2 * 0.1 * 3], rel=1e-7)


@pytest.mark.parametrize("kernel", ["constant", "sum", "product", "brownian", "shear", "1 + mu0 * L1 / (1 + L2)"])
def test_agglomeration_on_length_conserves_volume(kernel):
    seeds = LogNormal(1, 1, 0.3)
    row, _ = solved(PBE(initial=seeds, agglomeration=0.05, kernel=kernel), OCFE(Grid([0, 0.7, 1.2, 2, 3.5, 6])), 2)
    assert row.mu3 == pytest.approx(seeds.moment(3), rel=1e-8)
    assert row.mu0 < 0.97


def test_kernel_with_a_state_in_it_agrees_with_the_same_kernel_as_numbers():
    method = OCFE(Grid([0, 1, 3, 8, 20]))
    problem = PBE(initial=exact.START, agglomeration=0.3, kernel="sum", coordinate="volume")
    mixed = replace(problem, kernel="mu1 * (v1 + v2)")  # mu1 stays 1
    assert moments(solved(mixed, method, 1)[0], 3) == pytest.approx(moments(solved(problem, method, 1)[0], 3))


def test_breakage_on_length_conserves_volume_and_adds_a_crystal_each_time():
    seeds = Normal(1, 5, 1)
    row, _ = solved(PBE(initial=seeds, breakage=0.5), OCFE(Grid.uniform(0, 12, 8)), 2)
    assert (row.mu0, row.mu3) == pytest.approx((np.e, seeds.moment(3)), rel=1e-6)


def test_crystals_that_reach_the_end_stay_there_and_are_reported():
    table = solve_pbe(PBE(initial=Normal(1, 3, 0.5), growth=1.0), OCFE(Grid.uniform(0, 10, 10)), [0, 30]).table
    assert table.overflow.tolist() == pytest.approx([0, 1], abs=1e-6)
    assert moments(table.iloc[-1], 4) == pytest.approx([1, 10, 100, 1000], rel=1e-6)


@pytest.mark.parametrize(
    "seeds", [SEEDS, Normal(1e8, 1e-4, 1e-9), LogNormal(1e8, 3e-4, 1e-4), Tabulated(1e8, [5e-5, 9e-5, 2e-4], [1, 2])]
)
def test_seeds_keep_their_moments_however_narrow(seeds):
    found = [WIDE._tables.sizes**k @ WIDE.discretise(seeds) for k in range(5)]
    assert found == pytest.approx([seeds.moment(k) for k in range(5)], rel=1e-5, abs=0)


@pytest.mark.parametrize(("weighting", "k"), [("volume", 3), ("number", 0)])
def test_quantiles_follow_the_weighting(weighting, k):
    seeds = LogNormal(1e8, 3e-4, 1e-4)
    row, found = solved(PBE(initial=seeds), replace(WIDE, weighting=weighting), 0)
    assert [row.d10, row.d50, row.d90] == pytest.approx(seeds.quantile([0.1, 0.5, 0.9], k), rel=5e-3)
    assert found.quantile(0.5, weighting) == pytest.approx(seeds.quantile(0.5, k), rel=1e-3)


def test_cascade_from_saturation_agrees_with_the_moments():
    models = [cascade(flowsheet(1), pbe=pbe) for pbe in (WIDE, pc.SMOM())]
    found, expected = (simulated(m, m.fs.tank[2], 3000, 20) for m in models)
    assert found.L43.tolist() == pytest.approx(expected.L43.tolist(), rel=1e-5)
    assert found.overflow.abs().max() < 1e-6


def test_narrow_peak_in_a_batch_agrees_with_the_moments():
    frames = []
    for pbe in (WIDE, pc.SMOM()):
        m = flowsheet(1)
        m.fs.batch = pc.Batch(material=pc.L_ALANINE, pbe=pbe, slurry=FEED)
        m.fs.batch.T.fix(318.0)
        frames.append(simulated(m, m.fs.batch, 2000, 10))
    assert frames[1].L43.iloc[-1] > 400e-6
    assert frames[0].L43.tolist() == pytest.approx(frames[1].L43.tolist(), rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=6)
@given(
    grid=st.builds(Grid.geometric, st.floats(5e-6, 4e-5), st.floats(3e-4, 3e-3), st.integers(3, 5))
    | st.builds(Grid.uniform, st.just(0.0), st.floats(3e-4, 1e-3), st.integers(3, 5)),
    points=st.integers(5, 6),
    diffusion=st.sampled_from([0.0, 1e-13]),
    laws=st.fixed_dictionaries(
        {
            "growth": st.sampled_from(["5e-5 * S**2", "3e-7 * S * (1 + 2e3 * L)"]),
            "nucleation": st.sampled_from([None, "1e6 * S**2"]),
            "dissolution": st.sampled_from([None, "1e-6 * S"]),
            "agglomeration": st.sampled_from([None, "1e-11 * S"]),
            "breakage": st.sampled_from([None, "0.5 * L"]),
        }
    ),
    concentration=st.floats(0.15, 0.18),
)
def test_tank_conserves_solute_and_crystal_mass(grid, points, diffusion, laws, concentration):
    material, feed = replace(pc.L_ALANINE, **laws), replace(FEED, concentration=concentration)
    m = cascade(flowsheet(1), 1, material, OCFE(grid, points, diffusion=diffusion), feed)
    frame = simulated(m, m.fs.tank[1], 2000, 2)
    # The tank starts full of feed, so the sum never changes.
    solid = material.shape_factor * material.crystal_density * frame.mu3
    total = material.liquid_density * frame.c + solid
    assert total.tolist() == pytest.approx([total[0]] * 3, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: OCFE([0, 1, 2]), "grid: .* is not a Grid"),
        (lambda: OCFE(DOUBLING, points=2), "points: 2 is out of range; use a whole number from 3 to 10"),
        (lambda: OCFE(DOUBLING, diffusion=-1.0), "diffusion: -1 is impossible; use zero or more"),
        (lambda: WIDE.discretise(Normal(1, 1e-5, 1e-6)), "seeds: most are below .* lower min_size to 6.9e-06"),
        (lambda: WIDE.discretise(Normal(1, 1e-2, 1e-3)), "seeds: most of .* above .* raise max_size to 0.013"),
        (
            lambda: OCFE(DOUBLING, 4).check(PBE(agglomeration=1.0).material),
            'agglomeration: .* use 5 points or more, or set pbe.method = "finite-volume"',
        ),
        (lambda: OCFE(Grid.uniform(0, 1, 200)).check(PBE(breakage=1.0).material), "breakage: .* at most 99 elements"),
    ],
)
def test_refusal_names_the_remedy(make, message):
    with pytest.raises(InputError, match=message):
        make()
