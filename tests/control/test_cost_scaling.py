"""The optimum does not depend on the overall size of the cost. The problems are solved by hand."""

import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, Constraint, Expression, Objective, Var, maximize

import pyocryst as pc

INPUTS = {"u": pc.Input(-2, 3)}
FULL = {"x": pc.Limit(min=1)}
sizes = pytest.mark.parametrize("size", [1e-12, 1e12])


def tank(size, growth=0.0, start=0.0):
    """x' = u + growth·x over 4 units of time. `waste` is size·(1 + ∫u²), and `reading` is size·x."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.effort, m.u = Var(m.t), Var(m.t), Var(m.t, initialize=0.0)
    m.dx, m.power = DerivativeVar(m.x), DerivativeVar(m.effort)
    m.balance = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + growth * m.x[t])
    m.work = Constraint(m.t, rule=lambda m, t: m.power[t] == m.u[t] ** 2)
    m.waste = Expression(m.t, rule=lambda m, t: size * (1 + m.effort[t]))
    m.reading = Expression(m.t, rule=lambda m, t: size * m.x[t])
    m.square = Expression(m.t, rule=lambda m, t: size * m.x[t] ** 2)
    m.x[0].fix(start)
    m.effort[0].fix(0.0)
    return m


def closed_loop(m, goal, **settings):
    system = pc.System(m, [m.u])
    controller = pc.Controller(system, goal, pc.Settings(**{"sample_time": 1, "horizon": "to-end", **settings}))
    return pc.ClosedLoop(pc.Plant(system, 1), controller)


def moves(result):
    assert not result.failed_steps
    return [move["u"] for move in result.moves]


@sizes
@pytest.mark.parametrize(
    "form",
    [{}, {"solver": "pyocryst.sqp"}, {"transcription": "single-shooting"}, {"hessian": "limited-memory"}],
    ids=str,
)
def test_a_final_reward_of_any_size_is_optimised_and_reported_as_defined(size, form):
    goal = pc.Goal(INPUTS, final=pc.Final(rewards={"waste": pc.Reward(-1)}, limits=FULL))
    result = closed_loop(tank(size), goal, **form).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=2e-3)
    assert [result.cost / size, result.moves[0].objective / size] == pytest.approx([1.25, 1.25], rel=1e-4)


@sizes
@pytest.mark.parametrize("form", [{}, {"hessian": "gauss-newton"}, {"terminal_target": True}], ids=str)
def test_a_setpoint_of_any_size_is_reached(size, form):
    m = tank(size, growth=-1e-3)
    for t in m.t:  # effort needs a steady state too
        m.work[t].set_value(m.power[t] == -m.effort[t])
    result = closed_loop(m, pc.Goal(INPUTS, {"reading": pc.Track(size, 1)}), horizon=3, **form).run(3)
    assert moves(result) == pytest.approx([1.0005, 0.001, 0.001], abs=1e-4)


@sizes
def test_a_running_reward_of_any_size_stops_at_a_soft_limit(size):
    limit = pc.Limit(max=1, penalty=max(100 * size, 1))
    goal = pc.Goal(INPUTS, rewards={"reading": pc.Reward(1)}, limits={"x": limit})
    result = closed_loop(tank(size), goal, horizon=3).run(2)
    assert moves(result) == pytest.approx([1, 0], abs=1e-4)


def test_guesses_that_run_away_do_not_make_an_ordinary_cost_tiny():
    goal = pc.Goal(INPUTS, rewards={"square": pc.Reward(-1)})
    loop = closed_loop(tank(1, growth=1.0, start=1.0), goal, horizon=14, degree=4)
    assert loop.run(1).trajectory.x.iloc[-1] == pytest.approx(0, abs=0.02)
    assert loop.controller.model.cost_factor.value == 1


def test_a_term_added_to_the_objective_is_weighed_against_the_cost_as_defined():
    loop = closed_loop(tank(1e-3), pc.Goal({"u": pc.Input(-1, 1)}, final=pc.Final(rewards={"waste": pc.Reward(-1)})))
    loop.step()
    loop.controller.model.cost.expr += 1e-3 * (loop.controller.signal("u", 0) - 1) ** 2
    assert loop.step()["u"] == pytest.approx(0.5, abs=1e-2)


@sizes
def test_the_models_own_objective_is_optimised_and_counted_in_the_result(size):
    m = tank(size)
    m.profit = Objective(expr=size * (m.x[4] - m.effort[4] + m.dx[4] - m.u[4]), sense=maximize)
    result = closed_loop(m, pc.Goal(INPUTS)).run()
    assert moves(result) == pytest.approx([0.5] * 4, abs=1e-4)
    assert result.cost == result.final_cost and result.cost / size == pytest.approx(-1, rel=1e-5)
