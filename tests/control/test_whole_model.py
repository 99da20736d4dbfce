"""Whatever a model or `controller.model` holds is honoured in every transcription, or refused by name.

The model is dx/dt = u from x = 0, over four samples of length 1, so each right plan can be worked out by hand.
"""

import pyomo.environ as pe
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyocryst as pc

FORMS = ["radau", "legendre", "multiple-shooting", "single-shooting", "tree"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*(horizon.s end only|last time point differ)")
SKIP = pe.Constraint.Skip
FAR = {"x": pc.Track(25, 5)}
LAZY = {"u": pc.Track(0, 1)}


def integrator(points=None):
    """z is 2x, and d a disturbance."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.z, m.u = pe.Var(m.t), pe.Var(m.t), pe.Var(m.t, initialize=0)
    m.d, m.p = pe.Param(m.t, default=0, mutable=True), pe.Param(initialize=1, mutable=True)
    m.w = pe.Param(initialize=0, mutable=True)
    m.dx = DerivativeVar(m.x)
    m.ode = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + m.w)
    m.double = pe.Constraint(m.t, rule=lambda m, t: m.z[t] == 2 * m.x[t])
    m.x[0].fix(0)
    if points:
        pe.TransformationFactory("dae.finite_difference").apply_to(m, nfe=points - 1)
    return m


def control(m, track=FAR, form="radau", disturbances=None, outputs=None, **settings):
    system = pc.System(m, [m.u, m.d, m.w], outputs)
    settings = pc.Settings(sample_time=1, horizon=4, transcription=form.replace("tree", "radau"), **settings)
    uncertain = {"w": [1e-9]} if form == "tree" else ()
    return pc.Controller(system, pc.Goal({"u": pc.Input(-5, 5)}, track), settings, disturbances, uncertain)


def plan(controller, x=0.0):
    assert (move := controller.step({"x": x, "time": 0})).ok, move.status
    return approx(controller.prediction()["u"].tolist(), abs=2e-3)


def added(name, make):
    return lambda m: m.add_component(name, make(m))


def rule(body):
    return added("c", lambda m: pe.Constraint(m.t, rule=body))


def bounded_by(bounds):
    """A variable y = x, declared with these bounds."""

    def edit(m):
        m.y = pe.Var(m.t, bounds=bounds)
        m.same = pe.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t])

    return edit


def listed(m):
    m.c = pe.ConstraintList(rule=[m.x[t] <= 2 for t in m.t])


def path_and_end(m):
    m.x.setub(6)
    m.x[4].setub(2)


def in_blocks(when):
    def fill(block, t):
        if when(t):
            block.c = pe.Constraint(expr=block.model().x[t] <= 2)

    return added("b", lambda m: pe.Block(m.t, rule=fill))


def switched_off(m):
    m.c = Disjunction(expr=[[m.x[4] <= 1], [m.x[4] <= 3]])
    m.b = pe.Block()
    m.b.c = pe.SOSConstraint(var=m.u, sos=1)
    m.c.deactivate(), m.b.deactivate()


EVEN, AT_ONCE = [0.25] * 4, [2, 0, 0, 0]
HONOURED = {
    "a state's bound at the end": (lambda m: m.x[4].setlb(1), LAZY, EVEN),
    "an algebraic bound at the end": (lambda m: m.z[4].setlb(2), LAZY, EVEN),
    "an input's bound at the end": (lambda m: m.u[4].setlb(1), LAZY, [0, 0, 0, 1]),
    "a bound that a rule gives the end": (bounded_by(lambda m, t: (1 if t == 4 else None, None)), LAZY, EVEN),
    "a bound that a rule spares the start": (bounded_by(lambda m, t: (None, 2 if t > 0 else None)), FAR, AT_ONCE),
    "a bound on the way and a tighter one at the end": (path_and_end, FAR, [5, 1, 0, -4]),
    "a bound on the start alone": (lambda m: m.x[0].setub(1), FAR, [5, 5, 5, 5]),
    "a derivative's bound": (lambda m: [rate.setub(m.p) for rate in m.dx.values()], FAR, [1, 1, 1, 1]),
    "a domain": (lambda m: setattr(m.z, "domain", pe.UnitInterval), FAR, [0.5, 0, 0, 0]),
    "a rule for the end": (rule(lambda m, t: m.x[t] >= 1 if t == m.t.last() else SKIP), LAZY, EVEN),
    "an equality for the end": (rule(lambda m, t: SKIP if t < 4 else m.x[t] == 1), LAZY, EVEN),
    "a rule that skips the start": (rule(lambda m, t: m.x[t] <= 2 if t > 0 else SKIP), FAR, AT_ONCE),
    "a rule for the start": (rule(lambda m, t: m.x[t] <= 2 if t == 0 else SKIP), FAR, [5, 5, 5, 5]),
    "a rule that uses the start": (rule(lambda m, t: m.x[t] <= m.x[0] + 2 if t > 0 else SKIP), FAR, AT_ONCE),
    "a list with every point": (listed, FAR, AT_ONCE),
    "a range with moving ends": (rule(lambda m, t: (m.u[t] - 9, m.x[t], 4 - m.u[t])), FAR, [2, 1, 0.5, 0.25]),
    "a limit that steps with time": (
        rule(lambda m, t: m.x[t] <= pe.Expr_if(t - 3 >= 0, 1, 4)),
        FAR,
        [4, 0, -3, 0],
    ),
    "a move that may grow with time": (rule(lambda m, t: m.u[t] <= t), FAR, [0, 1, 2, 3]),
    "blocks that skip the start": (in_blocks(lambda t: t > 0), FAR, AT_ONCE),
    "a block for the end": (in_blocks(lambda t: t == 4), FAR, [5, 5, -3, -5]),
    "a rule that is always met": (rule(lambda m, t: pe.Constraint.Feasible), FAR, [5, 5, 5, 5]),
    "deactivated parts": (switched_off, FAR, [5, 5, 5, 5]),
    "a final cost": (added("miss", lambda m: pe.Objective(expr=(m.x[4] - 30 * m.p) ** 2)), {}, [5, 5, 5, 5]),
    "a final gain": (added("gain", lambda m: pe.Objective(expr=-m.z[4], sense=pe.maximize)), {}, [-5] * 4),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("what", HONOURED)
def test_what_a_model_holds_is_honoured(what, form):
    edit, track, right = HONOURED[what]
    edit(m := integrator())
    assert plan(control(m, track, form)) == right


@pytest.mark.parametrize("what", HONOURED)
def test_a_discretised_model_means_the_same(what):
    edit, track, right = HONOURED[what]
    edit(m := integrator(points=5))
    assert plan(control(m, track)) == right


@pytest.mark.parametrize(
    ("solver", "form"), [("pyocryst.sqp", "multiple-shooting"), ("pyocryst.rti", "tree"), (None, "legendre")]
)
@pytest.mark.parametrize("what", ["a bound on the way and a tighter one at the end", "a range with moving ends"])
def test_every_solver_honours_the_same(what, solver, form):
    edit, track, right = HONOURED[what]
    edit(m := integrator())
    controller = control(m, track, form, solver=solver or SolverFactory("pyocryst.ipopt"))
    assert (plan(controller), plan(controller)) == (right, right)


@pytest.mark.parametrize("form", ["radau", "single-shooting"])
@pytest.mark.parametrize("free", [False, True])
def test_the_models_time_stops_at_the_end_of_a_batch(form, free):
    """x must stay over t, and reach 2.5 at the least. The last sample is cut short."""
    rule(lambda m, t: m.x[t] >= t)(m := integrator())
    final = pc.Final(limits={"x": pc.Limit(min=2.5)}, time=pc.FinalTime(2.5, 4, price=1) if free else None)
    goal = pc.Goal({"u": pc.Input(-5, 5)}, LAZY, final=final)
    settings = pc.Settings(sample_time=1, horizon="to-end", duration=4 if free else 2.5, transcription=form)
    system = pc.System(m, [m.u])
    result = pc.ClosedLoop(pc.Plant(system, 1), pc.Controller(system, goal, settings)).run(3)
    assert [move["u"] for move in result.moves] == approx([1, 1, 1], abs=2e-3)
    assert not result.failed_steps


def test_a_bound_that_may_have_been_meant_for_all_times_is_pointed_out():
    m = integrator()
    m.x[4].setub(2)
    with pytest.warns(UserWarning, match=r"upper bound of x\[4\] holds at the horizon's end only"):
        assert plan(control(m)) == [5, 5, -3, -5]


@pytest.mark.parametrize("slope", [-0.1, 0.1])
def test_bounds_that_may_have_been_meant_as_a_course_are_pointed_out(slope):
    m = integrator()
    for t in m.t:
        m.x[t].setub(2 + slope * t)
    with pytest.warns(UserWarning, match="upper bounds of x at the first and the last time point differ"):
        control(m)


@pytest.mark.parametrize("form", FORMS)
def test_a_constraint_between_a_move_and_a_state_holds_from_the_moment_of_the_move(form):
    """With u <= z = 2x at each sample's start, x triples in a sample."""
    m = integrator()
    rule(lambda m, t: m.u[t] <= m.z[t])(m)
    controller = control(m, form=form)
    assert plan(controller, x=0.05) == [0.1, 0.3, 0.9, 2.7]
    assert plan(controller, x=0.02) == [0.04, 0.12, 0.36, 1.08]


@pytest.mark.parametrize("form", ["radau", "single-shooting"])
def test_a_hard_limit_that_follows_a_state_holds_from_the_moment_of_the_move(form):
    m = integrator()
    goal = pc.Goal({"u": pc.Input(-5, 5)}, FAR, limits={"u": pc.Limit(max="z")})
    controller = pc.Controller(pc.System(m, [m.u]), goal, pc.Settings(sample_time=1, horizon=4, transcription=form))
    assert plan(controller, x=0.05) == [0.1, 0.3, 0.9, 2.7]


def test_bounds_set_before_discretising_hold_all_along():
    m = integrator()
    m.x.setub(2)
    pe.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
    assert plan(control(m)) == AT_ONCE


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("edit", [rule(lambda m, t: m.z[t] - 2 * m.d[t] <= 0), bounded_by(lambda m, t: (None, m.d[t]))])
def test_a_limit_that_a_disturbance_tightens_is_met_at_that_moment(edit, form):
    edit(m := integrator())
    assert plan(control(m, FAR, form, {"d": pc.Schedule([(0, 4), (3, 1)])})) == [4, 0, -3, 0]


def fixed_between(m):
    m.x[2].fix(1)


def speed_of_input(m):
    m.du = DerivativeVar(m.u, bounds=(-1, 1))


def integral(kind):
    def edit(m):
        m.used = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2)
        m.c = pe.Objective(expr=m.used) if kind == "cost" else pe.Constraint(expr=m.used <= 1)

    return edit


def piecewise(m):
    m.x.setlb(-9), m.x.setub(9)
    m.y = pe.Var(m.t)
    m.c = pe.Piecewise(m.t, m.y, m.x, pw_pts=[-9, 0, 9], f_rule=[1, 0, 1], pw_constr_type="EQ", pw_repn="SOS2")


def logical(m):
    m.on = pe.BooleanVar()
    m.c = pe.LogicalConstraint(expr=m.on.implies(~m.on))


def external(m):
    m.f = pe.ExternalFunction(lambda x: x)
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.f(m.x[t]) <= 1)


def free_parameter(m):
    m.gain = pe.Var()
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.x[t] <= m.gain)


REFUSED = [
    (lambda m: setattr(m.u, "domain", pe.Binary), "u is discrete"),
    (lambda m: setattr(m.z, "domain", pe.Integers), "z is discrete"),
    (lambda m: m.dx[4].fix(0), r"dx\[4\] is fixed after the start"),
    (lambda m: m.u[4].fix(0), r"u\[4\] is fixed after the start"),
    (rule(lambda m, t: pe.Constraint.Infeasible), "c is Constraint.Infeasible"),
    (speed_of_input, "du has bounds.*max_move"),
    (bounded_by(lambda m, t: (None, 5 - t)), "the bounds of y change over time"),
    (bounded_by(lambda m, t: (None, 1 if 1 <= t <= 2 else None)), "the bounds of y change over time"),
    (rule(lambda m, t: m.x[t] <= 1 if t >= 2 else SKIP), "holds at some time points only"),
    (rule(lambda m, t: m.x[t] <= 1 if 1 <= t <= 3 else SKIP), "holds at some time points only"),
    (rule(lambda m, t: m.x[t] <= 1 if t != 4 else SKIP), "holds at some time points only"),
    (rule(lambda m, t: m.x[t] <= {0: 3, 1: 3, 2: 3, 3: 3, 4: 1}[t]), "c is another limit at time 0"),
    (rule(lambda m, t: m.x[t] - m.x[m.t.prev(t)] <= 1 if t != 0 else SKIP), r"c\[4\] joins several time points"),
    (integral("limit"), "c joins several time points"),
    (integral("cost"), "objective c uses more than the signals at the last time point"),
    (added("c", lambda m: pe.SOSConstraint(var=m.u, sos=1)), "c: a DAE cannot hold a SOSConstraint"),
    (added("c", lambda m: Disjunction(expr=[[m.x[4] <= 1], [m.x[4] >= 3]])), "a DAE cannot hold a Disjunct"),
    (added("c", lambda m: Complementarity(expr=complements(m.x[4] >= 0, m.u[4] >= 0))), "c: .* Complementarity"),
    (logical, "c: a DAE cannot hold a LogicalConstraint"),
    (piecewise, r"c\[.*a DAE cannot hold a SOSConstraint"),
    (external, "ExternalFunction"),
    (free_parameter, "fix 1 of gain"),
]


@pytest.mark.parametrize("points", [None, 5])
@pytest.mark.parametrize(("edit", "message"), REFUSED)
def test_the_rest_is_refused_by_name(edit, message, points):
    edit(m := integrator(points))
    with pytest.raises(pc.InputError, match=message):
        control(m, {})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (fixed_between, r"x\[2.0\] is fixed after the start"),
        (lambda m: m.u[2].fix(1), r"u\[2.0\] is fixed after the start"),
        (lambda m: m.x[2].setub(1), "the bounds of x change over time"),
        (added("c", lambda m: pe.Constraint(expr=m.x[2] <= 1)), "c holds at some time points only"),
    ],
)
def test_a_limit_on_an_inner_point_is_refused_and_the_plant_ignores_it(edit, message):
    edit(m := integrator(points=5))
    assert pc.Plant(pc.System(m, [m.u]), 1).step({"u": 3})["x"] == approx(3)
    with pytest.raises(pc.InputError, match=message):
        control(m)


def test_a_plant_refuses_equations_that_it_would_misread():
    m = integrator()
    m.y = pe.Var(m.t)
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t] - m.x[m.t.prev(t)] if t != 0 else SKIP)
    with pytest.raises(pc.InputError, match="c uses an earlier time point"):
        pc.System(m, [m.u])
    m.del_component(m.c)
    m.dy = DerivativeVar(m.y)
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.dy[t] == 1 if t != 4 else SKIP)
    with pytest.raises(pc.InputError, match="c skips the last time point"):
        pc.System(m, [m.u])


def test_a_goal_with_a_cost_replaces_the_objective_and_says_so():
    m = integrator()
    m.low = pe.Objective(expr=m.x[4])
    with pytest.warns(UserWarning, match="replaces the model's objective low"):
        assert plan(control(m)) == [5, 5, 5, 5]
    goal = pc.Goal({"u": pc.Input(-5, 5)}, final=pc.Final(FAR))
    with pytest.warns(UserWarning, match="replaces the model's objective low"):
        assert plan(pc.Controller(pc.System(m, [m.u]), goal, pc.Settings(sample_time=1, horizon=4))) == [5, 5, 5, 5]


def test_a_model_that_uses_time_has_no_terminal_target():
    rule(lambda m, t: m.x[t] <= t)(m := integrator())
    with pytest.raises(pc.InputError, match="terminal_target: the model uses time"):
        control(m, terminal_target=True)


def test_the_solver_never_moves_a_constant_that_was_unfixed():
    m = integrator()
    m.cap = pe.Var(initialize=2)
    m.cap.fix()
    rule(lambda m, t: m.x[t] <= m.cap)(m)
    controller = control(m)
    m.cap.unfix()
    with pytest.raises(pc.InputError, match="cap was unfixed"):
        controller.step({"x": 0})
    m.cap.fix()
    assert plan(controller) == AT_ONCE


@pytest.mark.parametrize("form", FORMS)
def test_a_state_may_be_called_time(form):
    m = integrator()
    m.time = pe.Var(m.t, initialize=0)
    m.dtime = DerivativeVar(m.time)
    m.ageing = pe.Constraint(m.t, rule=lambda m, t: m.dtime[t] == 10)
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.x[t] <= m.time[t] / 10 + t)
    controller = control(m, FAR, form, outputs=[m.x])
    loop = pc.ClosedLoop(pc.Plant(controller.system, 1), controller)
    loop.run(2)
    assert [loop.plant.measurement[name] for name in ("time", "model.time", "x")] == approx([2, 20, 4], abs=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_an_output_may_have_the_name_of_a_bounded_variable(form):
    m = integrator()
    m.z.setub(8)
    m.half = pe.Expression(m.t, rule=lambda m, t: m.x[t] / 2)
    assert plan(control(m, {"z": pc.Track(1.5)}, form, outputs={"z": m.half})) == [3, 0, 0, 0]


@pytest.mark.parametrize("form", FORMS)
def test_later_bounds_and_their_params_take_effect(form):
    m = integrator()
    m.z.setub(4 * m.p)
    controller = control(m, FAR, form)
    assert plan(controller) == AT_ONCE
    m.p = 1.5
    assert plan(controller) == [3, 0, 0, 0]
    m.x.setub(1)
    assert plan(controller) == [1, 0, 0, 0]


@pytest.mark.parametrize("form", FORMS)
def test_an_input_keeps_the_models_present_bound_even_in_a_failed_step(form):
    m = integrator()
    m.u.setub(m.p)
    controller = control(m, FAR, form)
    for m.p in (1, 3, 0.2):
        assert plan(controller) == [m.p.value] * 4
    m.u.setub(-1)
    assert controller.step({"x": float("nan")})["u"] == -1
    assert plan(controller) == [-1] * 4


@pytest.mark.parametrize("form", ["radau", "single-shooting"])
@pytest.mark.parametrize("edit", [lambda m: m.x.setub(m.p), rule(lambda m, t: m.x[t] <= m.p)])
@pytest.mark.parametrize(("limit", "measured", "right"), [(6, 5, 1), (5, 5, 0), (22, 21, 1)])
def test_an_advanced_step_keeps_a_limit_that_it_had_not_expected_to_meet(limit, measured, right, edit, form):
    m = integrator()
    m.p = 22
    edit(m)
    controller = control(m, {"x": pc.Track(90)}, form, advanced_step=True)
    controller.step({"x": 0})
    controller.prepare()
    m.p = limit
    assert controller.step({"x": measured})["u"] == approx(right, abs=1e-3)


@pytest.mark.parametrize("bounded", ["u", "z"])
def test_the_terminal_target_follows_the_models_bounds(bounded):
    m = integrator()
    m.del_component(m.ode)
    m.ode = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t])
    factor = {"u": 1, "z": 2}[bounded]
    m.component(bounded).setub(factor * m.p)
    controller = control(m, terminal_target=True)
    for m.p in (1, 3):
        controller.step({"x": 0})
        assert controller.model.target["x"].value == approx(m.p.value, abs=1e-4)
    m.component(bounded).setub(factor * 4)
    controller.step({"x": 0})
    assert controller.model.target["x"].value == approx(4, abs=1e-4)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (rule(lambda m, t: m.x[t] <= 1), "c was added, removed or rewritten after the System read"),
        (lambda m: m.double.deactivate(), "double was added, removed or rewritten"),
        (lambda m: m.z.fix(1), "z was fixed"),
        (logical, "c was added"),
        (lambda m: m.x[4].setub(1), "x, upper bound: it has changed since the Controller was built"),
        (lambda m: m.z.setub(1), "z has a new bound, and shooting does not follow it"),
    ],
)
def test_other_later_changes_to_the_model_are_refused(edit, message):
    controller = control(m := integrator(), form="single-shooting")
    edit(m)
    with pytest.raises(pc.InputError, match=message):
        controller.step({"x": 0})


def test_a_model_may_be_discretised_or_changed_for_another_controller():
    first = control(m := integrator())
    (collocation := pe.TransformationFactory("dae.collocation")).apply_to(m, nfe=2, ncp=2)
    collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    assert plan(first) == [5, 5, 5, 5]
    m.c = pe.Constraint(m.t, rule=lambda m, t: m.x[t] <= 2)
    second = control(m)
    assert (plan(first), plan(second)) == ([5, 5, 5, 5], AT_ONCE)


def nominal(controller):
    return getattr(controller.model, "path_0", controller.model)


def own_cost(controller):
    controller.model.cost.deactivate()
    controller.model.mine = pe.Objective(expr=-sum((controller.signal("u", k) - k) ** 2 for k in range(4)), sense=-1)


def with_slack(controller):
    controller.model.room = pe.Var(bounds=(0, 1))
    controller.model.c = pe.Constraint(range(4), rule=lambda m, k: controller.signal("x", k) <= 1 + m.room)


ADDITIONS = {
    "a constraint with its own variable": (with_slack, AT_ONCE),
    "a bound on a state": (lambda c: nominal(c).state["x", :].setub(2), AT_ONCE),
    "a fixed state": (lambda c: nominal(c).state["x", 1].fix(-2), [-2, 5, 5, 5]),
    "a fixed signal": (lambda c: c.signal("x", 0).fix(-2), [-2, 5, 5, 5]),
    "a bound on a move": (lambda c: nominal(c).input["u", 1].setub(1), [5, 1, 5, 5]),
    "another objective": (own_cost, [0, 1, 2, 3]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("what", ADDITIONS)
def test_additions_to_the_controllers_model_are_honoured(what, form):
    edit, right = ADDITIONS[what]
    controller = control(integrator(), FAR, form)
    controller.step({"x": 0})
    edit(controller)
    assert plan(controller) == right


def test_a_tree_follows_a_change_to_the_cost_of_a_path():
    controller = control(integrator(), LAZY, "tree")
    controller.model.path_0.cost.expr += 2 * (controller.signal("u", 0) - 2) ** 2
    assert plan(controller) == [1, 0, 0, 0]


def test_a_suffix_that_would_stay_empty_is_pointed_out():
    controller = control(integrator())
    controller.model.dual = pe.Suffix(direction=pe.Suffix.IMPORT)
    with pytest.warns(UserWarning, match="does not fill the suffix dual"):
        assert plan(controller) == [5, 5, 5, 5]


def test_a_deactivated_limit_no_longer_holds():
    rule(lambda m, t: m.x[t] <= 2)(m := integrator())
    controller = control(m, form="multiple-shooting")
    controller.model.path.deactivate()
    assert plan(controller) == [5, 5, 5, 5]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.model.state["x", 2].setub(1), 'does not follow "x" there; give it a Limit'),
        (lambda c: c.model.add_component("c", pe.Constraint(expr=c.model.state["x", 2] <= 1)), r"state\[x,2"),
        (lambda c: c.model.add_component("c", pe.Constraint(expr=c.system.model.x[4] <= 1)), "another model"),
        (lambda c: setattr(c.signal("u", 0), "domain", pe.Integers), r"input\[u,0\] is discrete"),
        (lambda c: c.model.add_component("c", pe.Objective(expr=0)), "more than one objective"),
        (lambda c: c.model.add_component("c", pe.SOSConstraint(var=c.model.input, sos=1)), "SOSConstraint"),
    ],
)
def test_additions_without_an_effect_are_refused(edit, message):
    controller = control(integrator(), LAZY, "single-shooting")
    edit(controller)
    with pytest.raises(pc.InputError, match=message):
        controller.step({"x": 0})
