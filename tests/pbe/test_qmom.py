import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Block, ConcreteModel, Var
from scipy.integrate import solve_ivp

import pyocryst as pc
from pyocryst.chemistry.kernels import KERNELS
from pyocryst.errors import InputError
from pyocryst.pbe import exact
from pyocryst.pbe.method import equations
from pyocryst.pbe.moments.inversion import wheeler
from pyocryst.pbe.moments.qmom import QMOM
from pyocryst.pbe.problem import PBE, solve_pbe
from pyocryst.pbe.seeds import Exponential, LogNormal, Normal, Tabulated
from pyocryst.solvers.symbolic.expressions import Fold
from tests.flowsheets import SEEDS, cascade, flowsheet

THREE = QMOM()
WIDE, NARROW = LogNormal(1e8, 1e-4, 3e-5), Normal(1e8, 1e-4, 1e-8)
BIMODAL = Tabulated(1e9, [1e-5, 2e-5, 3e-4, 3.1e-4], [100, 0, 1])
AGGLOMERATING = replace(pc.L_ALANINE, agglomeration="1e-11 * S")
EVERYTHING = PBE(
    initial=LogNormal(1.0, 1.0, 0.4), growth="sqrt(1 + L)", nucleation=0.1, agglomeration=0.02, kernel="shear",
    breakage="0.05 * L**2",
)  # fmt: skip


def moments(problem, time, method=THREE, tolerance=1e-10):
    return solve_pbe(problem, method, time, tolerance=tolerance).table.filter(like="mu").iloc[-1].to_numpy()


def tank(material, seeds, method=THREE):
    m = cascade(flowsheet(600), 1, material, method, pc.Slurry(323.15, seeds=seeds))
    pc.initialize(m)
    return pc.System(m, {"F_jacket": m.fs.tank[1].F_jacket}, m.fs.tank[1].signals(0))


@pytest.mark.parametrize("closure", ["inversion", "dae"])
@pytest.mark.parametrize("case", ["growth", "constant_kernel", "combined", "sum_kernel", "steady_msmpr"])
def test_matches_the_exact_solutions_that_a_gauss_rule_integrates(case, closure):
    known = getattr(exact, case)()
    found = moments(known.problem, known.time, QMOM(closure=closure))
    assert found[: len(known.moments)] == pytest.approx(known.moments, rel=1e-7)


def test_breakage_converges_with_the_nodes():
    known = exact.linear_breakage()
    errors = [abs(moments(known.problem, known.time, QMOM(nodes)) / known.moments - 1) for nodes in (2, 3, 6)]
    assert max(error[:2].max() for error in errors) < 1e-8
    assert errors[0].max() > errors[1].max() > errors[2].max()
    assert errors[2].max() < 0.01


@pytest.mark.parametrize("closure", ["inversion", "dae"])
def test_both_closures_agree_with_a_textbook_qmom(closure):
    def change(_, mu):
        (x, w), k = wheeler(mu), np.arange(6)[:, None]
        a, b, k2 = x[:, None], x, k[..., None]
        joining = np.outer(w, w) * 0.02 * (a + b) ** 3 * ((a**3 + b**3) ** (k2 / 3) / 2 - a**k2)
        single = w * (k * np.sqrt(1 + x) * x ** (k - 1.0) + 0.05 * x**2 * (6 / (k + 3) - 1) * x**k)
        return single.sum(1) + joining.sum((1, 2)) + 0.1 * np.eye(6)[0]

    expected = solve_ivp(change, (0, 1), THREE.discretise(EVERYTHING.initial), "DOP853", rtol=1e-11).y[:, -1]
    assert moments(EVERYTHING, 1.0, QMOM(closure=closure)) == pytest.approx(expected, rel=1e-6)


def test_equals_smom_where_the_moments_close():
    problem = PBE(initial=Normal(1.0, 1.0, 0.1), growth="1 + L", nucleation="mu3")
    assert moments(problem, 1.0).tolist() == moments(problem, 1.0, pc.SMOM()).tolist()


@pytest.mark.parametrize("nodes", [1, 2, 4])
@pytest.mark.parametrize(("coordinate", "volume"), [("length", 3), ("volume", 1)])
def test_agglomeration_and_breakage_keep_the_volume(coordinate, volume, nodes):
    problem = replace(EVERYTHING, growth=None, nucleation=None, kernel="brownian", coordinate=coordinate)
    found = moments(problem, 1.0, QMOM(nodes))
    assert found[volume] == pytest.approx(problem.initial.moment(volume), rel=1e-14)
    assert (found > 0).all()


@pytest.mark.parametrize("nodes", [1, 2, 3, 5])
def test_narrow_seeds_follow_their_characteristic(nodes):
    found = moments(PBE(initial=Normal(1.0, 1.0, 1e-4), growth="1 / L"), 4.0, QMOM(nodes))
    assert found == pytest.approx(3.0 ** np.arange(6), rel=2e-5)


@pytest.mark.parametrize("seeds", [NARROW, SEEDS, WIDE, BIMODAL])
@pytest.mark.parametrize("nodes", [3, 4])
def test_complete_dissolution_leaves_nothing(seeds, nodes):
    found = moments(PBE(initial=seeds, dissolution=1e-7), 30_000, QMOM(nodes))
    assert abs(found / THREE.discretise(seeds)).max() < 1e-7


def test_large_crystals_keep_their_number_while_they_dissolve():
    found = moments(PBE(initial=SEEDS, dissolution=1e-7), 300)
    assert found == pytest.approx(THREE.discretise(replace(SEEDS, mean=70e-6)), rel=1e-6, abs=0)


def test_dissolving_fines_leave_the_volume_within_five_percent():
    found = moments(PBE(initial=Exponential(1.0, 1.0), dissolution=1.0), 1.0)
    assert found[3] == pytest.approx(6 / math.e, rel=0.05)


@pytest.mark.parametrize("states", [[0] * 6, [1, 2, 3, 9, 30, 99], [1, -1, 1, -1, 1, -1], [0, 1, 0, 1, 0, 1], [-1] * 6])
def test_unrealisable_moments_give_finite_rates(states):
    m, problem = ConcreteModel(), replace(EVERYTHING, dissolution="L", kernel="brownian")
    m.mu, m.pbe = Var(range(6), initialize=dict(enumerate(states))), Block()
    _, rates, _ = equations(THREE, m.pbe, list(m.mu.values()), problem.kinetics)
    evaluate = Fold(float, lambda leaf: leaf.value, lambda node, args: node._apply_operation(args))
    assert np.isfinite([evaluate(rate) for rate in rates.states]).all()


@settings(derandomize=True, max_examples=6, deadline=None)
@given(
    nodes=st.integers(1, 4),
    seeds=st.sampled_from([None, NARROW, WIDE, BIMODAL]),
    kernel=st.sampled_from(sorted(KERNELS)),
    order=st.floats(0, 1),
    jacket=st.floats(5e-6, 2e-5),
)
def test_solute_and_crystals_are_conserved_in_an_msmpr(nodes, seeds, kernel, order, jacket):
    beta = {"constant": 1e-11, "sum": 1e-2, "product": 1e7, "brownian": 1e-12, "shear": 1e-3}[kernel]
    laws = {"growth": f"kg * S**2 * (1 + L / 2e-4)**{order}", "nucleation": "1e11 * S**2", "dissolution": "1e-5 * S"}
    material = replace(pc.L_ALANINE, **laws, agglomeration=f"{beta} * S", kernel=kernel, breakage="100 * L**2")
    frame = pc.Plant(tank(material, seeds, QMOM(nodes)), 600, {"F_jacket": jacket}).run(5)
    crystals = material.shape_factor * material.crystal_density / material.liquid_density * frame["mu3"]
    assert crystals.iloc[-1] > 1e-4
    np.testing.assert_allclose(frame["c"] + crystals, frame["c"][0] + crystals[0], rtol=1e-10)


def test_dissolved_crystals_return_their_solute():
    m = cascade(flowsheet(600), 1, replace(pc.L_ALANINE, dissolution="1e-5 * S"), THREE, pc.Slurry(323.15, 0.1), 0, 0)
    m.fs.tank[1].fix_initial(pc.Slurry(323.15, 0.1, WIDE))
    pc.initialize(m)
    end = pc.Plant(pc.System(m, {}, m.fs.tank[1].signals(0)), 600).run(3).iloc[-1]
    assert end["c"] == pytest.approx(0.1 + 1.4 * math.pi / 6 * WIDE.moment(3), rel=1e-9)
    assert abs(end["mu0"]) < 1e-7 * WIDE.number


def track(system, size, sample_time, steps):
    goal = pc.Goal({"F_jacket": pc.Input(0, 5e-5, 1e-5, move_weight=0.1)}, {"L43": pc.Track(size, 1e-5)})
    controller = pc.Controller(system, goal, pc.Settings(sample_time=sample_time, horizon=5))
    return pc.ClosedLoop(pc.Plant(system, sample_time), controller).run(steps)


def test_nmpc_tracks_l43_with_agglomeration_of_narrow_seeds():
    result = track(tank(AGGLOMERATING, NARROW), 450e-6, 600, 25)
    assert result.failed_steps == 0
    assert result.trajectory["L43"].iloc[-1] == pytest.approx(450e-6, rel=0.02)


def test_nmpc_starts_up_an_empty_vessel():
    result = track(tank(replace(AGGLOMERATING, nucleation="1e8 * S**2"), None), 450e-6, 600, 4)
    assert result.failed_steps == 0
    assert result.trajectory["L43"].iloc[-1] > 100e-6


def test_both_closures_give_the_same_moves():
    methods = (QMOM(2), QMOM(2, closure="dae"))
    explicit, implicit = (track(tank(AGGLOMERATING, WIDE, method), 140e-6, 60, 3) for method in methods)
    assert explicit.failed_steps == implicit.failed_steps == 0
    np.testing.assert_allclose(implicit.trajectory["F_jacket"], explicit.trajectory["F_jacket"], rtol=1e-3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"nodes": 7}, "nodes: 7 is out of range; use a whole number from 1 to 6"),
        ({"closure": "ode"}, 'closure: "ode" is unknown'),
        ({"smallest_size": 0}, "smallest_size: 0 is impossible; use a value above zero"),
    ],
)
def test_bad_settings_name_the_field_and_the_remedy(fields, message):
    with pytest.raises(InputError, match=message):
        QMOM(**fields)
