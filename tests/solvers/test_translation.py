"""What is translated, when, and what is refused."""

import pyomo.environ as pe
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core.expr import MaxExpression, MinExpression, NotEqualExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct
from pyomo.network import Arc, Port
from pytest import approx

from pyocryst import InputError


def new_solver():
    return pe.SolverFactory("pyocryst.ipopt")


def convex():
    m = pe.ConcreteModel()
    m.x, m.p = pe.Var(range(3), initialize=0), pe.Param(initialize=1, mutable=True)
    m.inner = pe.Expression(expr=m.x[0] + m.x[1])
    m.outer = pe.Expression(expr=m.inner + m.x[2])
    m.f = pe.Objective(expr=sum((v - 3 - i) ** 2 for i, v in m.x.items()))
    m.c = pe.Constraint(expr=m.outer <= m.p)
    m.cuts, m.b = pe.ConstraintList(), pe.Block()
    m.b.c = pe.Constraint(expr=m.x[0] - m.x[1] >= 1)
    return m


def toggle(component):
    component.deactivate() if component.active else component.activate()


def flip(m, _):
    m.f.set_value(-m.f.expr)
    m.f.sense = -m.f.sense


def replace(m, a):
    m.del_component("c")
    m.c = pe.Constraint(expr=m.outer <= a * m.p)


VALUES = {
    "param": lambda m, a: m.p.set_value(a),
    "fix": lambda m, a: m.x[2].fix(a),
    "unfix": lambda m, a: m.x[2].unfix(),
    "bound": lambda m, a: m.x[1].setub(-a),
    "domain": lambda m, a: setattr(m.x[1], "domain", pe.NonPositiveReals if a > 1 else pe.Reals),
}
STRUCTURES = {
    "add": lambda m, a: m.cuts.add(m.x[0] <= -a),
    "remove": lambda m, a: m.cuts.clear(),
    "replace": replace,
    "toggle row": lambda m, a: toggle(m.c),
    "toggle block": lambda m, a: toggle(m.b),
    "set row": lambda m, a: m.c.set_value(m.outer == a),
    "set named": lambda m, a: m.inner.set_value(a * m.x[0] + m.x[1]),
    "+= named": lambda m, a: m.inner.__iadd__(a * m.x[1]),
    "+= objective": lambda m, a: m.f.__iadd__(m.f.sense * a * m.x[0]),
    "flip": flip,
}


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.sampled_from([*VALUES, *STRUCTURES]), st.sampled_from([0.5, 2, 3])), min_size=4, max_size=7)
)
def test_an_edited_model_is_solved_as_by_a_fresh_solver(edits):
    m, solver = convex(), new_solver()
    solver.solve(m)
    for name, amount in edits:
        before = solver.translations
        {**VALUES, **STRUCTURES}[name](m, amount)
        copy = m.clone()
        assert pe.check_optimal_termination(solver.solve(m))
        new_solver().solve(copy)
        assert m.x.extract_values() == approx(copy.x.extract_values(), abs=1e-3)
        assert name in STRUCTURES or solver.translations == before


def test_a_new_sense_domain_or_model_is_noticed():
    m, solver = pe.ConcreteModel(), new_solver()
    m.x = pe.Var(bounds=(1, 2))
    m.f = pe.Objective(expr=m.x)
    other = m.clone()
    solver.solve(m)
    m.f.sense = pe.maximize
    solver.solve(m)
    solver.solve(other)
    assert (m.x.value, other.x.value) == approx((2, 1))
    other.x.domain = pe.Integers
    with pytest.raises(InputError, match="x is discrete"):
        solver.solve(other)
    other.x.fix(2)
    assert pe.check_optimal_termination(solver.solve(other))


def evaluated(build, at=0.4):
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(initialize=at), pe.Var()
    m.c = pe.Constraint(expr=m.y == build(m, m.x))
    m.pin = pe.Constraint(expr=m.x == at)
    assert pe.check_optimal_termination(new_solver().solve(m))
    return m.y.value


def test_named_expressions_are_shared():
    def doubling(m, x):
        m.e = pe.Expression(range(61), rule=lambda m, i: pe.sin(m.e[i - 1]) ** 2 + m.e[i - 1] / 2 if i else x)
        return m.e[60]

    expected = 0.9
    for _ in range(60):
        expected = pe.sin(expected) ** 2 + expected / 2
    assert evaluated(doubling, 0.9) == approx(expected)


def test_deep_and_long_expressions_need_no_stack():
    def deep(m, x):
        for _ in range(10_000):
            x = pe.cos(x)
        return x

    assert evaluated(deep) == approx(0.7390851332)  # the fixed point of the cosine
    assert evaluated(lambda m, x: sum(i * x for i in range(20_000))) == approx(0.4 * 19_999 * 10_000)


FUNCTIONS = ["exp", "log", "log10", "sqrt", "ceil", "floor", "sin", "cos", "tan", "asin", "acos", "atan"]
OPERATORS = {
    **{name: getattr(pe, name) for name in [*FUNCTIONS, "sinh", "cosh", "tanh", "asinh", "atanh"]},
    "acosh": lambda x: pe.acosh(x + 1),
    "abs": lambda x: abs(x - 1),
    "arithmetic": lambda x: -(x**x) + 2**x / (1 - x) ** 3 - 3 * x,
    "max and min": lambda x: MaxExpression((x, 0.1, 2 * x)) + MinExpression((x, 0.3)),
    "less": lambda x: pe.Expr_if(x < 0.4, 1, 2) + pe.Expr_if(x <= 0.4, 10, 20),
    "equal": lambda x: pe.Expr_if(x == 0.4, 1, 2) + pe.Expr_if(NotEqualExpression((x, 0.4)), 10, 20),
    "range": lambda x: (
        pe.Expr_if(pe.inequality(0, x, 1), x, 2) + pe.Expr_if(pe.inequality(0.4, x, 1, strict=True), 10, 20)
    ),
    "units": lambda x: pe.units.convert(x * pe.units.km, pe.units.m),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_agrees_with_pyomo(name):
    m = pe.ConcreteModel()
    m.x, m.p, m.y = pe.Var(), pe.Param(initialize=0.4, mutable=True), pe.Var([0, 1])
    m.x.fix(0.4)
    sides = [OPERATORS[name](m.x), OPERATORS[name](m.p)]
    m.c = pe.Constraint([0, 1], rule=lambda m, i: m.y[i] == sides[i])
    new_solver().solve(m)
    assert [m.y[0].value, m.y[1].value] == approx([pe.value(side) for side in sides])


def external(m):
    m.function = pe.ExternalFunction(lambda x: x)
    return pe.Constraint(expr=m.function(m.x[0]) == 1)


def arc(m):
    m.inlet, m.outlet = Port(initialize={"x": m.x[0]}), Port(initialize={"x": m.x[1]})
    return Arc(source=m.outlet, destination=m.inlet)


def derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.y = pe.Var(m.t)
    return DerivativeVar(m.y)


def logical(m):
    m.flag = pe.BooleanVar()
    return pe.LogicalConstraint(expr=~m.flag)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: pe.SOSConstraint(var=m.x, sos=1), "SOSConstraint"),
        (lambda m: Disjunct(), "Disjunct"),
        (lambda m: ExternalGreyBoxBlock(), "ExternalGreyBoxBlock"),
        (lambda m: pe.Objective(expr=m.x[0]), "more than one objective"),
        (logical, "LogicalConstraint"),
        (external, "ExternalFunction"),
        (arc, "expand_arcs"),
        (derivative, "discretise"),
    ],
)
def test_an_unsupported_component_is_named(build, message):
    m, solver = convex(), new_solver()
    solver.solve(m)
    m.culprit = build(m)
    with pytest.raises(InputError, match=f"culprit.*{message}"):
        solver.solve(m)


def test_missing_values_and_models_are_refused():
    m = convex()
    m.x[2].fix(None)
    with pytest.raises(InputError, match=r"x\[2\] has no value"):
        new_solver().solve(m)
    m.inner.set_value(None)
    with pytest.raises(InputError, match="c: it uses an Expression that has no body"):
        new_solver().solve(m)
    with pytest.raises(InputError, match="ConcreteModel"):
        new_solver().solve(pe.AbstractModel())
