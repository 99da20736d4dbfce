"""Selecting crystals by size: `weighted` and `undersize`, against integrals of the seeds."""

import numpy as np
import pytest
from pyomo.environ import Block, ConcreteModel, Expr_if, Var, value
from scipy import special

import pyocryst as pc
from pyocryst.solvers.symbolic.expressions import Fold

SEEDS = pc.Exponential(number=1e9, mean=1e-4)
GRIDS = [pc.FiniteVolume(pc.Grid.uniform(0, 2.5e-3, 250)), pc.OCFE(pc.Grid.uniform(0, 2.5e-3, 20))]


def place(method):
    m = ConcreteModel()
    m.n = Var(range(method.size), initialize=dict(enumerate(method.discretise(SEEDS).tolist())))
    m.cut, m.part = Var(initialize=3.137e-4), Block(range(2))
    return m, list(m.n.values())


def moments(method, states):
    evaluate = Fold(float, lambda leaf: leaf.value, lambda node, args: node._apply_operation(args))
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
