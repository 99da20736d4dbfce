"""SQP and the real-time iteration, against exact solutions and against IPOPT."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import reactor, tank, tank_loop, tracking
from pyomo.environ import Constraint
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear

import pyocryst as pc
from pyocryst.solvers.optimization.sqp import subproblems

IPOPT, SQP, RTI = "pyocryst.ipopt", "pyocryst.sqp", "pyocryst.rti"
both = pytest.mark.parametrize("solver", [SQP, RTI])


def inputs(moves):
    return np.array([list(move.values()) for move in moves])


def assert_solved_alone(moves):
    assert [(move.ok, move.handed_over) for move in moves] == [(True, "")] * len(moves)
    assert "Solved_By_Descent" not in {move.status for move in moves}


@both
def test_one_qp_is_exact_for_a_linear_model_from_any_state(solver):
    control = tank_loop(tracking(max=1.5), degree=5, solver=solver).controller
    decay, k, last = math.exp(-0.5), np.arange(8), control.step({"x": 0.0})["u"]
    response = np.tril((1 - decay) * decay ** np.subtract.outer(k, k).clip(0))
    matrix = np.vstack([response, math.sqrt(0.1) * (np.eye(8) - np.eye(8, k=-1))])
    for x in (0.6, 0.3, 1.4, 0.9):
        move = control.step({"x": x})
        wanted = np.r_[1 - x * decay ** (k + 1), math.sqrt(0.1) * last, np.zeros(7)]
        exact, last = lsq_linear(matrix, wanted, bounds=(-2, 1.5), tol=1e-14), move["u"]
        assert control.prediction()["u"].tolist() == pytest.approx(exact.x, abs=1e-5)
        assert move.objective == pytest.approx(2 * exact.cost, abs=1e-6)
        assert (move.iterations, move.handed_over) == (1, "")


def reactor_loop(solver, **chosen):
    """It is paid for conversion, and so rides a hard limit on its temperature."""
    system, limits = reactor(), {"T": pc.Limit(max=330.0)}
    goal = pc.Goal({"Tc": pc.Input(move_weight=1.0, max_move=8.0)}, rewards={"conversion": pc.Reward(1)}, limits=limits)
    control = pc.Controller(system, goal, pc.Settings(sample_time=0.2, horizon=8, solver=solver, **chosen))
    return pc.ClosedLoop(pc.Plant(system, 0.2), control)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"transcription": "legendre", "elements": 2},
        {"move_blocks": [1, 2, 5]},
        {"transcription": "multiple-shooting"},
        {"transcription": "single-shooting", "hessian": "secant"},
        {"advanced_step": True},
    ],
    ids=str,
)
def test_the_loop_is_ipopts_in_every_form(form):
    expected = inputs(reactor_loop(IPOPT, **form).run(3).moves)
    for solver, kelvin in ((SQP, 0.01), (RTI, 0.1)):
        moves = reactor_loop(solver, **form).run(3).moves
        assert_solved_alone(moves)
        assert inputs(moves) == pytest.approx(expected, abs=kelvin)


def temperatures(state, coolants):
    def rates(_, state, coolant):
        rate = 7.2e10 * math.exp(-8750 / state[1]) * state[0]
        return 1 - state[0] - rate, 350 - state[1] + 209.2 * rate + 2.092 * (coolant - state[1])

    for coolant in coolants:
        state = solve_ivp(rates, (0, 0.2), state, args=(coolant,), rtol=1e-9, atol=1e-9).y[:, -1]
        yield state[1]


def test_a_good_real_time_plan_keeps_a_hard_limit_after_any_upset():
    """SciPy integrates each plan anew. Five Radau points leave it within a millikelvin of the prediction."""
    loop, statuses = reactor_loop(RTI, degree=5), set()

    @settings(max_examples=12, deadline=None, derandomize=True, database=None)
    @given(st.floats(0.7, 0.95), st.floats(315, 329.5))
    def check(concentration, temperature):
        state = {"A": concentration, "T": temperature}
        move = loop.controller.step({**state, "Tc": 295.0})
        statuses.add(move.status)
        assert move.ok
        plan = loop.controller.prediction()
        reached = list(temperatures([concentration, temperature], plan["Tc"]))
        assert plan["T"].max() <= 330 + 1e-4
        assert reached == pytest.approx(plan["T"].tolist(), abs=2e-3)

    check()
    assert "Real_Time_Iteration" in statuses


@both
def test_a_limit_out_of_reach_goes_to_ipopt_and_fails(solver):
    control = reactor_loop(solver).controller
    assert control.step({"A": 0.877, "T": 324.5}).ok
    move = control.step({"A": 0.877, "T": 338.0})
    assert not move.ok and move.handed_over and "T is above limits.T.max" in move.status
    assert control.step({"A": 0.877, "T": 324.5}).ok


@both
def test_a_problem_too_large_to_condense_is_ipopts_and_says_so(solver, monkeypatch):
    monkeypatch.setattr(subproblems, "MOST_FREE", 7)
    result = tank_loop(tracking(), solver=solver).run(3)
    assert inputs(result.moves) == pytest.approx(inputs(tank_loop(tracking()).run(3).moves), abs=1e-9)
    assert result.handed_over_steps == result.to_frame()["handed_over"].sum() == 3 and not result.failed_steps
    assert "8 free moves are too many" in result.moves[0].handed_over


@both
@pytest.mark.parametrize(("penalty", "expected"), [(10.0, 0.6), (0.1, 0.9)])
def test_a_soft_limit_yields_only_when_that_is_cheaper(solver, penalty, expected):
    goal = tracking(limits={"x": pc.Limit(max=0.6, scale=1.0, penalty=penalty)})
    result = tank_loop(goal, solver=solver).run(20)
    assert_solved_alone(result.moves)
    assert result.trajectory["x"].iloc[-1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_tree_has_ipopts_moves(depth):
    def moves(solver):
        chosen = pc.Settings(sample_time=0.5, horizon=4, robust_horizon=depth, solver=solver)
        control = pc.Controller(tank(), tracking(2.0, {"x": pc.Limit(max=1.0)}), chosen, None, {"d": [-0.2, 0.3]})
        return [control.step({"x": x}) for x in (0.0, 0.5, 0.8, 0.7)]

    expected = inputs(moves(IPOPT))
    for found in map(moves, (SQP, RTI)):
        assert_solved_alone(found)
        assert inputs(found) == pytest.approx(expected, abs=1e-4)


@both
def test_a_batch_spreads_its_effort(solver):
    """On x' = u − x, the least Σu² that ends at x = ½ is in proportion to what each move leaves at the end."""
    goal = pc.Goal({"u": pc.Input(-2, 2)}, {"u": pc.Track(0, 1)}, final=pc.Final(limits={"x": pc.Limit(min=0.5)}))
    result = tank_loop(goal, horizon="to-end", duration=2, degree=5, solver=solver).run()
    left = (1 - math.exp(-0.5)) * np.exp(-0.5 * np.arange(4))[::-1]
    assert_solved_alone(result.moves)
    assert inputs(result.moves).ravel() == pytest.approx(0.5 * left / (left @ left), abs=1e-5)


def test_sqp_ends_a_batch_as_soon_as_it_can():
    soonest = pc.Final(limits={"x": pc.Limit(min=0.7)}, time=pc.FinalTime(max=4, price=1))
    result = tank_loop(pc.Goal({"u": pc.Input(0, 1)}, final=soonest), horizon="to-end", degree=5, solver=SQP).run()
    assert result.trajectory["time"].iloc[-1] == pytest.approx(-math.log(0.3), abs=1e-3) and not result.failed_steps


def test_additions_to_the_model_outlive_a_change_of_solver():
    loop = tank_loop(tracking())
    control, model = loop.controller, loop.controller.model
    model.cap = Constraint(model.samples, rule=lambda m, k: control.signal("x", k) ** 2 <= 0.25)
    model.pair = Constraint(expr=model.input["u", 1] == model.input["u", 2])
    for solver in (RTI, SQP, IPOPT):
        control.set_solver(solver)
        assert_solved_alone([loop.step() for _ in range(3)])
        plan = control.prediction()
        assert plan["x"].max() == pytest.approx(0.5, abs=1e-5)
        assert plan["u"][1] == pytest.approx(plan["u"][2], abs=1e-6)


@both
def test_a_plan_with_every_move_fixed_is_simulated(solver):
    loop = tank_loop(tracking(), degree=5, solver=solver)
    loop.controller.model.input.fix(1.0)
    assert not loop.run(2).failed_steps
    assert loop.controller.prediction()["x"].tolist() == pytest.approx(1 - np.exp(-0.5 * np.arange(2, 10)), abs=1e-5)


def test_a_campaign_with_an_estimator_costs_about_what_it_does_with_ipopt():
    chosen = {"run.steps": 4, "control.horizon": 5, "campaign": {"plants": 2, "vary": {"kg": ["-10 %", "+10 %"]}}}
    case = pc.load_case("measured-msmpr", chosen)
    expected, found = (pc.campaign(case.changed({"control.solver": name}), workers=1).runs for name in (IPOPT, RTI))
    assert found["cost"].tolist() == pytest.approx(expected["cost"].tolist(), rel=0.02)
    assert found["failed_steps"].tolist() == found["handed_over_steps"].tolist() == [0, 0]


def test_a_hessian_that_only_ipopt_has_is_refused():
    with pytest.raises(pc.InputError, match="limited-memory"):
        pc.Settings(sample_time=1, horizon=3, solver=RTI, hessian="limited-memory")
