"""Selecting crystals by size: `weighted` and `undersize`, against integrals of the seeds."""

import numpy as np
import pytest
from flowsheets import flowsheet
from pyomo.environ import Block, ConcreteModel, Expr_if, Var, value
from pyomo.network import Arc
from scipy import special

import pyocryst as pc
from pyocryst.chemistry.functions import step
from pyocryst.solvers.symbolic.evaluation import evaluator

SEEDS = pc.Exponential(number=1e9, mean=1e-4)
GRIDS = [pc.FiniteVolume(pc.Grid.uniform(0, 2.5e-3, 250)), pc.OCFE(pc.Grid.uniform(0, 2.5e-3, 20))]


def place(method):
    m = ConcreteModel()
    m.n = Var(range(method.size), initialize=dict(enumerate(method.discretise(SEEDS).tolist())))
    m.cut, m.part = Var(initialize=3.137e-4), Block(range(2))
    return m, list(m.n.values())


def moments(method, states):
    evaluate = evaluator(lambda leaf: leaf.value)
    return np.array([evaluate(mu) for mu in method.moments(ConcreteModel(), states)])


@pytest.mark.parametrize("method", GRIDS, ids=["classes", "elements"])
def test_a_sharp_cut_inside_a_class_takes_the_crystals_below_it(method):
    m, states = place(method)
    fine = method.weighted(m.part[0], states, lambda size: Expr_if(size <= m.cut, 1.0, 0.0))
    coarse = method.weighted(m.part[1], states, lambda size: Expr_if(size <= m.cut, 0.0, 1.0))
    assert moments(method, fine)[:5] == pytest.approx([SEEDS.moment(k, m.cut.value) for k in range(5)], rel=5e-3)
    for cut in (m.cut.value, 4.71e-4):  # the second is not the one that the rule was built for
        m.cut = cut
        assert moments(method, fine)[3] == pytest.approx(SEEDS.moment(3, cut), rel=5e-3)
        together = [value(a + b) for a, b in zip(fine, coarse, strict=True)]
        assert together == pytest.approx([state.value for state in states], rel=1e-10)


@pytest.mark.parametrize("method", GRIDS, ids=["classes", "elements"])
@pytest.mark.parametrize("law", [lambda L, cut: step(cut - L), lambda L, cut: 1 - step((L / cut) ** 2 - 1)])
def test_a_step_has_a_slope_in_its_cut_size(method, law):
    m, states = place(method)
    fine, found = method.weighted(m.part[0], states, lambda size: law(size, m.cut)), []
    for cut in (4.71e-4, 4.7101e-4):
        m.cut = cut
        found.append(moments(method, fine)[3])
    assert found[0] == pytest.approx(SEEDS.moment(3, 4.71e-4), rel=1e-3)
    assert np.diff(found) == pytest.approx(np.diff(SEEDS.moment(3, np.array([4.71e-4, 4.7101e-4]))), rel=0.02)


@pytest.mark.parametrize("closure", ["inversion", "dae"])
def test_qmom_weights_a_polynomial_exactly(closure):
    method = pc.QMOM(closure=closure)
    m, states = place(method)
    found = moments(method, method.weighted(m.part[0], states, lambda size: size / m.cut))
    assert found[:5] == pytest.approx([SEEDS.moment(k + 1) / m.cut.value for k in range(5)], rel=1e-5)


@pytest.mark.parametrize("method", GRIDS, ids=["classes", "elements"])
def test_the_mass_below_a_size_is_that_of_the_gamma_distribution(method):
    m, states = place(method)
    fixed, moving = method.undersize(m.part[0], states, 2e-4), method.undersize(m.part[1], states, m.cut)
    assert value(fixed) == pytest.approx(special.gammainc(4, 2), abs=5e-4)
    for cut in (0.0, 3.137e-4, 1.0):
        m.cut = cut
        assert value(moving) == pytest.approx(special.gammainc(4, cut / 1e-4), abs=5e-4)


def test_moments_alone_are_refused_by_name():
    m, states = place(pc.SMOM())
    with pytest.raises(pc.InputError, match=r"SMOM cannot select crystals by size; set pbe\.method"):
        pc.SMOM().weighted(m.part[0], states, lambda size: size)
    with pytest.raises(pc.InputError, match="mass_below: QMOM does not give"):
        pc.QMOM().undersize(m.part[0], states, 1e-4)


REMOVAL = {"fines_removal": "4 * step(fine - L)", "product_removal": "1 + 2 * step(L - 4e-4)"}
STEADY = pc.Material(solubility=0.1, growth=1e-7, nucleation=1e5, crystal_density=1400, parameters={"fine": 1e-4})


def classified(method, removal=REMOVAL):
    """The L43 in a tank at rest and in its product, over G·τ = 100 µm."""
    m, common = flowsheet(), {"material": STEADY, "pbe": method}
    m.fs.feed = pc.Feed(**common, slurry=pc.Slurry(300.0, 0.2), flow=1e-6)
    m.fs.tank = pc.MSMPR(**common, vessel=pc.Vessel(1e-3), temperature=300.0, **removal)
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tank.inlet)
    pc.initialize(m)
    evaluate = evaluator(lambda leaf: leaf.value)
    return [evaluate(m.fs.tank.signals()[name]) / 1e-4 for name in ("L43", "product_L43")]


@pytest.mark.parametrize(("method", "classes"), [(pc.FiniteVolume, None), (pc.OCFE, 20)])
def test_a_classified_tank_has_the_closed_form_on_the_default_grid(method, classes):
    """n = (B/G)·exp(−∫h dL/(G·τ)), with h = 5 below G·τ, 1 up to 4·G·τ and 3 above."""
    grid = pc.suggest_grid(STEADY, [], concentration=0.2, coldest=300, residence_time=1e3, classes=classes, **REMOVAL)
    assert classified(method(grid)) == pytest.approx([2.70376, 3.03889], rel=5e-3)
