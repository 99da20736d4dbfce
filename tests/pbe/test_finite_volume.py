from dataclasses import replace

import numpy as np
import pytest
from flowsheets import cascade, flowsheet
from hypothesis import given, settings
from hypothesis import strategies as st
from idaes.core.util import DiagnosticsToolbox
from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    Objective,
    SolverFactory,
    Var,
    check_optimal_termination,
    value,
)

import pyocryst as pc
from pyocryst.chemistry.kernels import KERNELS
from pyocryst.errors import InputError
from pyocryst.pbe import exact
from pyocryst.pbe.finite_volume.finite_volumes import FiniteVolume
from pyocryst.pbe.finite_volume.reconstruction import SCHEMES
from pyocryst.pbe.grid import Grid
from pyocryst.pbe.method import equations
from pyocryst.pbe.problem import PBE, solve_pbe
from pyocryst.pbe.seeds import Exponential, LogNormal, Normal

DOUBLING = Grid.doubling(2**-10, 3, 54, exponent=1)
MIXED = Grid([*np.linspace(0, 20, 31), *np.geomspace(20, 160, 16)[1:]])
CRYSTALS = Grid.geometric(30e-6, 4000e-6, 60)
BELL = Normal(1.0, 5.0, 1.0)


def solved(problem, method, time):
    solution = solve_pbe(problem, method, time, tolerance=1e-8)
    return solution.table.iloc[-1], solution.distributions[-1]


def instant(method, problem, numbers):
    """The rates of the classes and the deposition at these numbers."""
    m = ConcreteModel()
    m.n, m.pbe = Var(range(method.size), initialize=dict(enumerate(numbers.tolist()))), Block()
    _, rates, _ = equations(method, m.pbe, list(m.n.values()), problem.kinetics)
    method.start(m.pbe, numbers)
    return np.array([value(r) for r in rates.states]), value(rates.deposition)


@pytest.mark.parametrize(
    ("case", "method", "moments", "profile"),
    [
        (exact.growth(), FiniteVolume(Grid.uniform(0, 30, 150)), 0.01, 0.5),
        (exact.constant_kernel(), FiniteVolume(DOUBLING), 0.02, 0.02),
        (exact.constant_kernel(), FiniteVolume(DOUBLING, agglomeration="cell-average"), 0.002, 0.01),
        (exact.combined(), FiniteVolume(MIXED), 0.02, None),
        (exact.sum_kernel(), FiniteVolume(DOUBLING, agglomeration="hounslow-litster"), 0.05, None),
        (exact.sum_kernel(), FiniteVolume(DOUBLING, agglomeration="cell-average"), 0.01, None),
        (exact.linear_breakage(), FiniteVolume(DOUBLING), 0.01, 0.02),
        (exact.steady_msmpr(), FiniteVolume(Grid.uniform(0, 20, 60)), 0.01, 0.005),
    ],
)
def test_exact_solutions_are_met(case, method, moments, profile):
    row, distribution = solved(case.problem, method, case.time)
    assert row.mu0 == pytest.approx(case.moments[0], rel=1e-4)
    assert [row.mu1, row.mu2] == pytest.approx(case.moments[1:3], rel=moments)
    assert profile is None or case.error(distribution) < profile


@pytest.mark.parametrize("case", [exact.constant_kernel(), exact.linear_breakage()])
def test_agglomeration_and_breakage_converge_at_second_order(case):
    coarse, fine = (
        solved(case.problem, FiniteVolume(Grid.doubling(2**-10, q, 17 * q, exponent=1)), case.time)[0].mu2
        / case.moments[2]
        - 1
        for q in (2, 4)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_each_scheme_carries_a_bell_better_than_the_one_before():
    grid = Grid.uniform(0, 20, 60)
    expected = np.diff(BELL.moment(0, np.array(grid.edges) - 8))
    problem = PBE(initial=BELL, growth=1.0, coordinate="volume")
    errors = [np.abs(solved(problem, FiniteVolume(grid, s), 8)[1].numbers - expected).sum() for s in SCHEMES]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.01


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_front_of_nuclei_makes_no_new_extrema(scheme):
    _, front = solved(PBE(growth=2.0, nucleation=6.0), FiniteVolume(Grid.uniform(0, 10, 40), scheme), 2.5)
    assert front.density[2] == pytest.approx(3, rel=1e-3)
    assert front.density.min() > -3e-3
    assert front.density.max() < 3 * 1.001


def test_growth_in_proportion_to_size_stretches_the_distribution():
    row, _ = solved(PBE(initial=LogNormal(1, 1, 0.3), growth="L"), FiniteVolume(Grid.geometric(0.2, 20, 80)), 1)
    assert [row.mu1, row.mu3] == pytest.approx([np.e, np.e**3 * 1.09**3], rel=0.01)


def test_dissolving_crystals_vanish_at_the_lower_edge():
    row, left = solved(PBE(initial=BELL, dissolution=1.0), FiniteVolume(Grid.uniform(0, 10, 100)), 5)
    assert [row.mu0, row.mu3] == pytest.approx([0.5, 2 / np.sqrt(2 * np.pi)], rel=0.01)  # half a bell
    assert np.abs(left.numbers - np.diff(BELL.moment(0, left.edges + 5))).sum() < 0.005


@pytest.mark.parametrize("laws", [{"growth": 1.0}, {"agglomeration": 50.0}])
def test_what_reaches_the_end_of_the_grid_is_kept_and_reported(laws):
    method = FiniteVolume(Grid.uniform(0, 10, 10), "upwind")
    row, _ = solved(PBE(initial=Normal(1, 4, 0.5), coordinate="volume", **laws), method, 200)
    assert row.overflow == pytest.approx(1, abs=1e-3)
    assert row.mu1 == pytest.approx(9.5 if "growth" in laws else 4, rel=1e-6)


@st.composite
def populations(draw):
    classes = draw(st.integers(2, 14))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    grids = [
        Grid.uniform(0, 3, classes),
        Grid.geometric(0.1, 9, classes),
        Grid(random.uniform(0.05, 1, classes + 1).cumsum()),
    ]
    method = FiniteVolume(
        draw(st.sampled_from(grids)),
        draw(st.sampled_from(SCHEMES)),
        draw(st.sampled_from(["fixed-pivot", "cell-average"])),
        coordinate=draw(st.sampled_from(["length", "volume"])),
    )
    return method, random.uniform(0, 1, classes) * (random.uniform(size=classes) > 0.3)


ANY_KERNEL = st.sampled_from([*KERNELS, "L1 * L2**2", "mu0 + L1"])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(populations(), ANY_KERNEL, st.sampled_from([None, "1 + L"]))
def test_deposition_is_the_whole_change_of_volume(population, kernel, dissolution):
    method, numbers = population
    laws = {"growth": "1 + L * mu0", "nucleation": 0.3, "agglomeration": 0.7, "breakage": "L"}
    problem = PBE(**laws, dissolution=dissolution, kernel=kernel, coordinate=method.coordinate)
    rates, deposition = instant(method, problem, numbers)
    assert rates @ method._volumes == pytest.approx(deposition, abs=1e-12 * (np.abs(rates) @ method._volumes))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(populations(), ANY_KERNEL)
def test_a_collision_removes_one_crystal_and_a_break_adds_one(population, kernel):
    method, numbers = population
    v, sizes = method._volumes, method._pivots
    numbers[2 * v >= method.grid.edges[-2] ** method.exponent] = 0  # the last class keeps only the volume
    problem = PBE(agglomeration=0.7, kernel=kernel, breakage="L", coordinate=method.coordinate)
    beta = 0.7 * problem.kinetics([numbers.sum()] * 4).kernel(sizes[:, None], sizes) * np.ones((len(v), len(v)))
    collisions, breaks = numbers @ beta @ numbers / 2, (sizes * numbers)[v >= 2 * v[0]].sum()
    rates = instant(method, problem, numbers)[0]
    assert rates.sum() == pytest.approx(breaks - collisions, abs=1e-12 * (1 + collisions))
    assert (rates[numbers == 0] >= -1e-50).all()


def test_on_a_doubling_grid_the_rates_are_hounslows():
    method = FiniteVolume(Grid.doubling(1.0, 1, 10), agglomeration="hounslow-litster")
    n, problem = np.random.default_rng(0).uniform(size=10), PBE(agglomeration=1.0, kernel="shear")
    beta = (method._pivots[:, None] + method._pivots) ** 3
    expected = [  # Hounslow, Ryall and Marshall (1988)
        n[i - 1] * sum(2.0 ** (j - i + 1) * beta[i - 1, j] * n[j] for j in range(i - 1))
        + beta[i - 1, i - 1] * n[i - 1] ** 2 / 2
        - n[i] * sum(2.0 ** min(j - i, 0) * beta[i, j] * n[j] for j in range(10))
        for i in range(1, 9)
    ]
    assert instant(method, problem, n)[0][1:9] == pytest.approx(expected, rel=1e-10)


def test_hounslow_litster_takes_typed_edges_and_refuses_other_grids():
    typed = Grid(float(f"{edge:.4g}") for edge in Grid.doubling(30e-6, 3, 50).edges)
    for grid in (typed, Grid.geometric(30e-6, 1411e-6, 50)):
        FiniteVolume(grid, agglomeration="hounslow-litster").check(pc.L_ALANINE)
    for grid in (CRYSTALS, Grid.uniform(0, 1, 10)):
        with pytest.raises(InputError, match=r'2\^\(1/q\).*Grid.doubling.*"fixed-pivot"'):
            FiniteVolume(grid, agglomeration="hounslow-litster").check(pc.L_ALANINE)


@pytest.mark.parametrize("grid", [CRYSTALS, Grid.uniform(0, 2e-3, 50)])
@pytest.mark.parametrize("seeds", [Normal(1e8, 1e-4, 1e-5), Normal(1e8, 1.1e-4, 1e-10), LogNormal(1e8, 2e-4, 6e-5)])
def test_seeds_keep_their_number_and_volume(grid, seeds):
    method = FiniteVolume(grid)
    numbers = method.discretise(seeds)
    assert numbers.min() >= 0
    assert [numbers.sum(), numbers @ method._volumes] == pytest.approx([1e8, seeds.moment(3)], rel=1e-9)


def test_seeds_beyond_the_outer_pivots_keep_their_volume():
    method = FiniteVolume(Grid.uniform(1, 11, 5))
    for seeds in (Normal(1, 1.2, 0.01), Normal(1, 10, 1)):
        assert method.discretise(seeds) @ method._volumes == pytest.approx(seeds.moment(3), rel=1e-12)


@pytest.mark.parametrize(("weighting", "k"), [("volume", 3), ("number", 0)])
def test_smooth_quantiles_agree_with_exact_ones(weighting, k):
    method, seeds = FiniteVolume(CRYSTALS, weighting=weighting), LogNormal(1e8, 3e-4, 1e-4)
    figures = solved(PBE(initial=seeds), method, 0)[0]
    low, middle, high = seeds.quantile([0.1, 0.5, 0.9], k)
    assert [figures[name] for name in method.FIGURES[:4]] == pytest.approx([low, middle, high, high - low], rel=0.01)
    assert set(solved(PBE(), method, 0)[0]) == {0}


def test_cascade_gives_the_mean_size_of_the_method_of_moments():
    m = cascade(flowsheet(1), pbe=FiniteVolume(CRYSTALS))
    pc.initialize(m)
    last = pc.Plant(pc.System(m, outputs=m.fs.tank[2].signals()), 6000).run(10).iloc[-1]
    assert last["L43"] == pytest.approx(799.2137e-6, rel=0.01)
    assert last["c"] == pytest.approx(0.1667898, rel=1e-3)


def test_an_nlp_finds_the_flow_that_gives_a_median_size():
    m = cascade(flowsheet(), stages=1, pbe=FiniteVolume(Grid.geometric(30e-6, 4000e-6, 40)))
    pc.initialize(m)
    flow, d50 = m.fs.feed.outlet.flow[0], m.fs.tank[1].signals()["d50"]
    target = 1.1 * value(d50)
    flow.unfix()
    m.design, m.nothing = Constraint(expr=d50 / target == 1), Objective(expr=0)
    assert check_optimal_termination(SolverFactory("pyocryst.ipopt").solve(m))
    assert flow.value < 3.5e-5
    assert m.fs.tank[1].distribution().quantile(0.5) == pytest.approx(target, rel=1e-3)


@pytest.mark.parametrize(("scheme", "technique"), [("van-leer", "cell-average"), ("weno5", "fixed-pivot")])
def test_a_tank_with_every_phenomenon_has_no_structural_warning(scheme, technique):
    laws = {"nucleation": "1e3 * S", "dissolution": "1e-6 * S", "agglomeration": "1e-12 * S", "breakage": "0.01 * L"}
    method = FiniteVolume(Grid.geometric(30e-6, 2000e-6, 5), scheme, technique)
    m = cascade(flowsheet(), stages=1, material=replace(pc.L_ALANINE, **laws), pbe=method)
    pc.initialize(m)
    DiagnosticsToolbox(m).assert_no_structural_warnings()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: FiniteVolume(CRYSTALS, "vanleer"), r'scheme: "vanleer" is unknown.*van-leer'),
        (lambda: FiniteVolume(CRYSTALS, agglomeration="pivot"), r'agglomeration: "pivot" is unknown.*fixed-pivot'),
        (lambda: FiniteVolume([0, 1, 2]), r"grid: \[0, 1, 2\] is not a Grid; use Grid\(edges\)"),
        (lambda: FiniteVolume(CRYSTALS).discretise(BELL), r"100% of their volume .* max_size well above 8"),
        (lambda: FiniteVolume(CRYSTALS).discretise(Exponential(1, 3e-5)), r"63% of their number .* min_size below"),
    ],
)
def test_a_mistake_names_its_remedy(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
