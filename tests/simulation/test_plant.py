"""The plant against exact solutions and SciPy."""

import math

import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from pyocryst import ComputationError, InputError, Plant, Schedule, System


def model(*rules, start=0, algebraic="", **states):
    """States with rates `d<name>`, algebraic variables, a Param u, and rules of the model and t."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(start, start + 1))
    m.u = pe.Param(initialize=1.0, mutable=True)
    for name in [*states, *algebraic]:
        m.add_component(name, pe.Var(m.t))
    for name, value in states.items():
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
        if value is not None:
            m.component(name)[start].fix(value)
    for i, rule in enumerate(rules):
        m.add_component(f"eq{i}", pe.Constraint(m.t, rule=rule))
    return m


def lag(m, t):
    return m.dx[t] == m.u - m.x[t]


def after(m, time=1.0, steps=2):
    plant = Plant(System(m), time / steps)
    plant.run(steps)
    return plant.measurement


@pytest.mark.parametrize(
    "scheme",
    [
        None,
        ("dae.finite_difference", {}),
        ("dae.finite_difference", {"scheme": "FORWARD"}),
        ("dae.collocation", {"ncp": 2}),
        ("dae.collocation", {"ncp": 2, "scheme": "LAGRANGE-LEGENDRE"}),
    ],
)
def test_blocks_references_and_index_orders_do_not_matter(scheme):
    m = model()
    m.unit = pe.Block()
    m.unit.c = pe.Var(["a"], m.t, [1])
    m.unit.dc = DerivativeVar(m.unit.c, wrt=m.t)
    m.unit.c["a", 0, 1].fix(2)

    @m.Block(m.t)
    def at(b, t):
        b.x, b.r = pe.Var(), pe.Var()
        b.k = pe.Expression(expr=m.u * m.unit.c["a", t, 1])
        b.law = pe.Constraint(expr=b.r == b.k)

    m.x, m.r = pe.Reference(m.at[:].x), pe.Reference(m.at[:].r)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.x[0].fix(0)
    m.unit.decay = pe.Constraint([1], m.t, rule=lambda b, i, t: b.dc["a", t, i] == -m.r[t])
    m.growth = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.r[t] + t if t > 0 else pe.Constraint.Skip)
    if scheme:
        pe.TransformationFactory(scheme[0]).apply_to(m, nfe=3, **scheme[1])
    assert after(m)["at.x"] == approx(2.5 - 2 / math.e)
    assert Plant(System(m, outputs={"c": m.unit.c["a", :, 1]}), 1).step()["c"] == approx(2 / math.e)


def test_coupled_and_implicit_derivatives():
    m = model(
        lambda m, t: 2 * m.dx[t] + m.dy[t] == -m.x[t],
        lambda m, t: m.dx[t] + 3 * m.dy[t] == -m.y[t],
        lambda m, t: pe.exp(m.dw[t]) == pe.exp(-m.w[t]),
        x=1,
        y=2,
        w=1,
    )
    end = after(m)
    assert [end[name] for name in "xyw"] == approx([*expm(-np.linalg.inv([[2, 1], [1, 3]])) @ [1, 2], 1 / math.e])


def test_an_algebraic_loop_takes_the_root_inside_its_bounds():
    m = model(
        lambda m, t: m.dx[t] == m.a[t],
        lambda m, t: m.a[t] * m.b[t] == m.x[t] ** 2,
        lambda m, t: m.a[t] == m.b[t],
        x=1,
        algebraic="ab",
    )
    m.a.setub(0)
    m.b.setub(0)
    assert after(m)["x"] == approx(1 / math.e)


@pytest.mark.parametrize("conserved", [False, True])
def test_robertson_matches_scipy(conserved):
    def rates(x, y, z):
        return [-0.04 * x + 1e4 * y * z, 0.04 * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]

    def balance(i):
        return lambda m, t: (m.dx, m.dy, m.dz)[i][t] == rates(m.x[t], m.y[t], m.z[t])[i]

    rules = [balance(i) for i in range(3)]
    if conserved:
        rules[2] = lambda m, t: (m.x[t] + m.y[t] + m.z[t]) ** 3 == 1
    end = after(model(*rules, x=1, y=0, z=0), 4e4, 4)
    exact = solve_ivp(lambda _, v: rates(*v), (0, 4e4), [1, 0, 0], "LSODA", rtol=1e-10, atol=1e-16).y[:, -1]
    assert [end[name] for name in "xyz"] == approx(exact, rel=1e-5)


@pytest.mark.parametrize("size", [1e-18, 1, 1e18])
@pytest.mark.parametrize("implicit", [False, True])
def test_accuracy_does_not_depend_on_the_unit(size, implicit):
    m = model(
        lambda m, t: m.dx[t] == size - m.z[t],
        lambda m, t: (m.z[t] - m.x[t]) * (1 + (m.z[t] / size) ** 2 if implicit else 1) == 0,
        x=0,
        algebraic="z",
    )
    m.z.set_values({0: 0})
    assert after(m, 3)["x"] / size == approx(1 - math.exp(-3))


def test_a_state_that_holds_only_rounding_error_is_harmless():
    m = model(lag, lambda m, t: m.dy[t] == pe.sin(m.x[t]) ** 2 + pe.cos(m.x[t]) ** 2 - 1, x=5, y=0)
    end = after(m, 3, 6)
    assert (end["x"], end["y"]) == approx((1 + 4 * math.exp(-3), 0))


def test_heat_equation_discretised_in_space():
    m = model()
    m.z = ContinuousSet(bounds=(0, 1))
    m.T = pe.Var(m.z, m.t)
    m.dT, m.curve = DerivativeVar(m.T, wrt=m.t), DerivativeVar(m.T, wrt=(m.z, m.z))
    m.heat = pe.Constraint(m.z, m.t, rule=lambda m, z, t: m.dT[z, t] == m.curve[z, t] if 0 < z < 1 else m.T[z, t] == 0)
    m.first = pe.Constraint(m.z, rule=lambda m, z: m.T[z, 0] == pe.sin(math.pi * z))
    pe.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.z, nfe=20, scheme="CENTRAL")
    assert after(m, 0.1)["T[0.5]"] == approx(math.exp(-0.1 * 800 * (1 - math.cos(math.pi / 20))))


@pytest.mark.parametrize(
    "conditions",
    [
        lambda m: [m.x[0] == 3, m.y[0] == 2 * m.u],
        lambda m: [m.x[0] == m.y[0] + 1, m.y[0] == 2],
        lambda m: [m.x[0] + m.y[0] == 5, m.x[0] ** 3 - m.y[0] == 25],
        lambda m: [m.z[0] == 6, m.dy[0] == -2],
    ],
)
def test_constraints_set_the_initial_state(conditions):
    rules = lag, lambda m, t: m.dy[t] == -m.y[t], lambda m, t: m.z[t] == 2 * m.x[t]
    m = model(*rules, x=None, y=None, algebraic="z")
    m.start = pe.ConstraintList(rule=conditions(m))
    end = after(m)
    assert (end["x"], end["y"]) == approx((1 + 2 / math.e, 2 / math.e))
    assert m.x[0].value is None


def test_a_rule_may_give_the_initial_condition():
    assert after(model(lambda m, t: m.x[t] == 3 if t == 0 else lag(m, t), x=None))["x"] == approx(1 + 2 / math.e)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, t: m.dx[t] == pe.cos(t),
        lambda m, t: (m.dx[t] - pe.cos(t), 0),
        lambda m, t: m.dx[t] == m.wave[t],
    ],
)
def test_equations_may_use_time(rule):
    m = model(x=0, start=2)
    m.wave = pe.Expression(m.t, rule=lambda m, t: pe.cos(t))
    m.eq = pe.Constraint(m.t, rule=rule)
    end = after(m, 5)
    assert end["time"] == 7
    assert (end["x"], end["wave"]) == approx((math.sin(7) - math.sin(2), math.cos(7)), abs=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        math.sin,
        lambda t: math.sin(2 * math.pi * t),
        lambda t: 1 if t > 0.5 else 0,
        lambda t: 1 if 2 * t > 1 else 0,
        lambda t: {0: 1, 1: 2}[t],
        lambda t: float(np.interp(t, [0, 1], [1, 2])),
    ],
)
def test_hidden_use_of_time_is_refused(term):
    with pytest.raises(InputError, match=r"eq0 .*Schedule"):
        System(model(lambda m, t: m.dx[t] == term(t), x=0))


def test_time_hidden_in_a_block_rule_is_refused():
    m = model(x=1)
    m.b = pe.Block(m.t, rule=lambda b, t: b.add_component("eq", pe.Constraint(expr=m.dx[t] == t * m.x[t])))
    with pytest.raises(InputError, match=r"b\.eq is another equation at time 0"):
        System(m)


def test_an_equation_may_refer_to_the_fixed_initial_state():
    m = model(lag, lambda m, t: m.z[t] == m.x[t] / m.x[0], x=2, algebraic="z")
    assert after(m)["z"] == approx((1 + 1 / math.e) / 2)


def test_limits_across_time_points_are_ignored():
    m = model(lag, lambda m, t: m.x[t] - m.x[m.t.prev(t)] <= 0.01 if t != 0 else pe.Constraint.Skip, x=0)
    pe.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)
    assert after(m)["x"] == approx(1 - 1 / math.e)


def test_schedules_moves_and_constants_take_effect():
    m = model(x=0)
    m.k = pe.Var()
    m.k.fix(1)
    m.eq = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k * m.u)
    plant = Plant(System(m, [m.u]), 1, {"u": Schedule([(0, 1), (0.25, 3)])})
    plant.step()
    plant.step({"u": -1})
    m.k.fix(10)
    frame = plant.run(1)
    assert list(frame) == ["time", "u", "x"]
    assert list(frame["x"]) == approx([0, 2.5, 1.5, 31.5])
    assert list(frame["u"]) == [1, -1, 3, 3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: model(lambda m, t: m.dx[t] == m.z[t], lambda m, t: m.x[t] == 1, x=1, algebraic="z"), "index 1: eq1"),
        (lambda: model(lambda m, t: m.dx[t] == m.z[t], x=1, algebraic="z"), "too few equations: fix 1 of z"),
        (lambda: model(lambda m, t: m.dx[t] == m.dy[t], x=1, y=1), "too few equations: fix 1 of d"),
        (lambda: model(lag, lambda m, t: m.dx[t] == 1, x=1), "eq.: nothing is left to solve for"),
        (lambda: model(lag, x=None), r"x\[0\] has no initial value"),
        (pe.ConcreteModel, "which ContinuousSet is time"),
    ],
)
def test_a_faulty_model_is_explained(build, message):
    with pytest.raises(InputError, match=message):
        after(build())


def test_a_preview_of_several_samples_follows_a_function_of_time():
    m = model(lag, x=0.0)
    plant = Plant(System(m, [m.u]), 0.5, {"u": lambda t: t})
    seen = plant.preview({}, 4)
    plant.run(4)
    assert seen == approx(plant.measurement)
    with pytest.raises(InputError, match="samples: -1"):
        plant.preview({}, -1)


def test_a_signal_cannot_take_the_name_of_another_state():
    m = model(lag, x=0.0)
    m.percent = pe.Expression(m.t, rule=lambda m, t: 100 * m.x[t])
    for signals in ({"outputs": {"x": m.percent}}, {"inputs": {"x": m.u}, "outputs": [m.percent]}):
        with pytest.raises(InputError, match='two signals are called "x"'):
            System(m, **signals)


def test_faulty_inputs_are_explained():
    m = model(lag, x=1)
    m.k = pe.Param(initialize=2)
    for member, message in ((m.k, "mutable=True"), (m.x, "x is a state"), (2 * m.u, "not a component")):
        with pytest.raises(InputError, match=message):
            System(m, [member])
    plant = Plant(System(m, {"heat": m.u}), 1)
    for move, message in (({"haet": 1}, 'mean "heat"'), ({"heat": math.nan}, "finite"), ({"heat": None}, "finite")):
        with pytest.raises(InputError, match=message):
            plant.step(move)
    with pytest.raises(InputError, match="rising order"):
        Schedule([(1, 0), (0, 1)])


@pytest.mark.parametrize(
    ("rate", "algebraic", "bad"),
    [
        (lambda x, z: z * x**2, lambda z, u: z == u, 1e12),  # blows up, under CVODES
        (lambda x, z: z * x**2, lambda z, u: z + z**3 == u, 1e30),  # and under IDAS
        (lambda x, z: z - x, lambda z, u: z == pe.sqrt(u), -1),
        (lambda x, z: z - x, lambda z, u: z**2 == u, -1),
        (lambda x, z: z - x, lambda z, u: z + z**3 == pe.sqrt(u), -1),
    ],
)
def test_a_failure_is_silent_and_leaves_the_plant_as_it_was(rate, algebraic, bad, capfd):
    rules = lambda m, t: m.dx[t] == rate(m.x[t], m.z[t]), lambda m, t: algebraic(m.z[t], m.u)
    m = model(*rules, x=0.1, algebraic="z")
    plant, twin = (Plant(System(m, [m.u]), 1) for _ in range(2))
    with pytest.raises(ComputationError, match="the plant failed after time 0"):
        plant.step({"u": bad})
    assert plant.run(2).equals(twin.run(2))
    assert capfd.readouterr() == ("", "")


def test_terms_that_cancel_down_to_a_variable_keep_their_own_variable():
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pe.Var(m.t, range(3), initialize=lambda m, t, i: i + 1.0)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.still = pe.Constraint(m.t, range(3), rule=lambda m, t, i: m.dx[t, i] == 0)

    def factor(t):
        return pe.sin(pe.cos(pe.exp(m.x[t, 2])))

    m.y = pe.Expression(m.t, range(2), rule=lambda m, t, i: m.x[t, i] / factor(t) * factor(t))
    last = Plant(System(m, outputs={"a": m.y[:, 0], "b": m.y[:, 1]}), 1).step()
    assert [last["a"], last["b"]] == pytest.approx([1, 2])


@pytest.mark.parametrize("floor", [0, 5])
def test_a_tank_drains_to_its_bound_stays_there_and_fills_again(floor):
    m = model(lambda m, t: m.dx[t] == m.u - pe.sqrt(m.x[t] - floor) / 2, x=floor + 4)
    m.x.setlb(floor)
    plant = Plant(System(m, [m.u]), 3, {"u": Schedule([(0, 0), (15, 1)])})
    level = plant.run(45)["x"].to_numpy() - floor
    assert level[:6] == approx([max(2 - 3 * k / 4, 0) ** 2 for k in range(6)], abs=1e-6)  # Torricelli's law
    assert level[-1] == approx(4, rel=1e-5)


def test_a_state_that_is_driven_through_its_bound_still_fails():
    m = model(lambda m, t: m.dx[t] == -1 - pe.sqrt(m.x[t]), x=1)
    m.x.setlb(0)
    with pytest.raises(ComputationError, match="the integrator failed"):
        Plant(System(m), 2).step()
