"""A collocation that is too coarse is reported. The model is dx/dt = rate·(u − x), whose solution is known."""

import math

import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pyocryst as pc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lag(rate, start=0.0):
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pe.Var(m.t), pe.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    m.ode = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate * (m.u[t] - m.x[t]))
    m.x[0].fix(start)
    return m


def control(m, track, limits=None, horizon=3, **settings):
    goal = pc.Goal({"u": pc.Input(-9, 9)}, track, limits=limits or {})
    return pc.Controller(pc.System(m, [m.u]), goal, pc.Settings(sample_time=1, horizon=horizon, **settings))


def test_a_wrong_prediction_is_reported_once_with_both_values():
    controller = control(lag(1), {"x": pc.Track(1)}, degree=1)  # Euler's method takes u = 2 to reach 1
    with pytest.warns(UserWarning, match=rf"x is 1 in the plan and {2 * (1 - math.exp(-1)):.3f}.*raise elements \(1\)"):
        controller.step({"x": 0})
    assert controller.step({"x": -3}).ok


def test_the_remedy_works():
    move = control(lag(1), {"x": pc.Track(1)}, degree=2, elements=2).step({"x": 0})
    assert move["u"] * (1 - math.exp(-1)) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("way", ["goal", "bound", "constraint"])
def test_a_hard_limit_is_held_to_a_tighter_tolerance(way):
    """Eight Euler steps overshoot by 3.5%, which is no matter for a setpoint."""
    m, rough = lag(1), {"degree": 1, "elements": 8}
    assert control(m, {"x": pc.Track(1)}, **rough).step({"x": 0}).ok
    if way == "bound":
        m.x.setub(1)
    elif way == "constraint":
        m.c = pe.Constraint(m.t, rule=lambda m, t: m.x[t] <= 1)
    controller = control(m, {"u": pc.Track(9)}, {"x": pc.Limit(max=1)} if way == "goal" else None, **rough)
    with pytest.warns(UserWarning, match="x is 1 in the plan and 1.03"):
        controller.step({"x": 0})


def test_a_plan_is_checked_again_after_a_change():
    controller = control(lag(1), {"x": pc.Track(0, 1)}, degree=1)
    assert controller.step({"x": 0}).ok
    controller.set_setpoint("x", 2)
    with pytest.warns(UserWarning, match="too coarse"):
        controller.step({"x": 0})


@pytest.mark.parametrize(("transcription", "horizon"), [("radau", 30), ("legendre", 30), ("multiple-shooting", 16)])
def test_an_unstable_plant_gets_the_right_move_and_no_warning(transcription, horizon):
    """Every guess runs away, and over the horizon any error grows by e to that power."""
    controller = control(lag(-1, start=1), {"x": pc.Track(2)}, horizon=horizon, degree=4, transcription=transcription)
    move = controller.step({"x": 1})
    assert move.ok and move["u"] == pytest.approx(1 - 1 / (math.e - 1), abs=1e-3)


def test_rounding_errors_at_a_bound_of_zero_are_no_excess():
    m = lag(1)
    m.x.setlb(0)
    assert control(m, {"x": pc.Track(-1)}).step({"x": 0})["u"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("solver", ["pyocryst.ipopt", "pyocryst.rti"])
@pytest.mark.parametrize("transcription", ["radau", "multiple-shooting"])
def test_a_tiny_state_that_starts_at_rest_keeps_to_its_equation(transcription, solver):
    """x is of the order of 1e-7, which holding the input does not show."""
    m = lag(1)
    m.del_component(m.ode)
    m.ode = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1e-7 * m.u[t] - m.x[t])
    controller = control(m, {"x": pc.Track(1e-7)}, degree=4, transcription=transcription, solver=solver)
    assert controller.step({"x": 0})["u"] == pytest.approx(1 / (1 - math.exp(-1)), abs=2e-3)
    assert controller.step({"x": 1e-7})["u"] == pytest.approx(1, abs=2e-3)
