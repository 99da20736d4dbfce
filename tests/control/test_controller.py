"""The controller on a user's own models: a linear tank with a known answer, and an exothermic reactor."""

import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flowsheets import pounce
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import reactor, tank_loop, tracking
from pyomo.environ import Constraint
from scipy.optimize import brentq, lsq_linear

import pyocryst as pc


def test_plan_equals_the_bounded_least_squares_solution():
    loop = tank_loop(tracking(max=1.5), degree=5)
    move = loop.controller.step(loop.plant.measurement)
    decay, k = math.exp(-0.5), np.arange(8)
    response = np.tril((1 - decay) * decay ** np.subtract.outer(k, k).clip(0))
    matrix = np.vstack([response, math.sqrt(0.1) * (np.eye(8) - np.eye(8, k=-1))])
    exact = lsq_linear(matrix, np.r_[np.ones(8), np.zeros(8)], bounds=(-2, 1.5), tol=1e-14)
    assert loop.controller.prediction()["u"].tolist() == pytest.approx(exact.x, abs=1e-4)
    assert move.objective == pytest.approx(2 * exact.cost, rel=1e-5)


def test_unstable_reactor_is_held_at_its_setpoint():
    system = reactor()
    goal = pc.Goal({"Tc": pc.Input(move_weight=1.0, max_move=10.0)}, {"T": pc.Track(350.0, 5.0)})
    controller = pc.Controller(system, goal, pc.Settings(sample_time=0.1, horizon=15, degree=3))
    result = pc.ClosedLoop(pc.Plant(system, 0.1), controller).run(70)
    k = 7.2e10 * math.exp(-25)
    assert result.failed_steps == 0
    assert result.trajectory.iloc[-1][["T", "Tc"]].tolist() == pytest.approx([350, 350 - 100 * k / (1 + k)], abs=0.05)
    assert result.trajectory["Tc"].diff().abs().max() == pytest.approx(10.0, abs=1e-4)


def test_economic_control_rides_a_hard_limit():
    system = reactor()
    goal = pc.Goal(
        {"Tc": pc.Input(move_weight=1.0)}, rewards={"conversion": pc.Reward(1.0)}, limits={"T": pc.Limit(max=330.0)}
    )
    controller = pc.Controller(system, goal, pc.Settings(sample_time=0.2, horizon=15, degree=3))
    frame = pc.ClosedLoop(pc.Plant(system, 0.2), controller).run(40).trajectory
    steady = brentq(lambda a: 1 - a - 7.2e10 * math.exp(-8750 / 330) * a, 0, 1)
    assert frame["T"].max() == pytest.approx(330, abs=1e-3)
    assert frame["A"].iloc[-1] == pytest.approx(steady, abs=1e-3)


@pytest.mark.parametrize(("penalty", "expected"), [(None, 0.6), (10.0, 0.6), (0.2, 0.9)])
def test_a_soft_limit_yields_only_when_that_is_cheaper(penalty, expected):
    goal = tracking(limits={"x": pc.Limit(max=0.6, scale=1.0, penalty=penalty)})
    result = tank_loop(goal, degree=1).run(25)
    assert result.trajectory["x"].iloc[-1] == pytest.approx(expected, abs=1e-3)
    excess = (result.trajectory["x"][1:] - 0.6).clip(lower=0)
    assert result.violation_percent == pytest.approx(100 * excess.mean() / 0.6)


@pytest.mark.parametrize("preview", [True, False])
@pytest.mark.parametrize("what", ["setpoint", "limit", "disturbance"])
def test_preview_moves_before_a_change(what, preview):
    change = pc.Schedule([(0, 0.0), (3, 1.0)])
    goal = tracking(change if what == "setpoint" else 0.0)
    if what == "limit":
        goal = tracking(0.0, {"x": pc.Limit(min=pc.Schedule([(0, -1.0), (3, 1.0)]), penalty=100.0)})
    frame = tank_loop(goal, {"d": change} if what == "disturbance" else None, preview=preview).run(20).trajectory
    assert (frame["u"][frame["time"] < 3].abs().max() > 0.05) == preview
    assert frame["x"].iloc[-1] == pytest.approx(0.0 if what == "disturbance" else 1.0, abs=2e-3)


def test_changes_between_steps_take_effect():
    loop = tank_loop(tracking())
    loop.run(3)
    loop.controller.set_setpoint("x", -1.0)
    assert loop.run(15).trajectory["x"].iloc[-1] == pytest.approx(-1, abs=1e-3)
    model = loop.controller.model
    model.cap = Constraint(model.samples, rule=lambda m, k: m.input["u", k] >= -0.5)
    assert loop.run(20).trajectory["x"].iloc[-1] == pytest.approx(-0.5, abs=1e-3)
    model.input["u", 0].fix(0.25)
    assert loop.run(1).moves[-1]["u"] == 0.25


def test_the_models_own_inequalities_and_constants_are_honoured():
    system = reactor()
    m = system.model
    m.safe = Constraint(m.t, rule=lambda m, t: m.rate[t] <= 0.15)
    system = pc.System(m, inputs=[m.Tc])
    controller = pc.Controller(
        system, pc.Goal({"Tc": pc.Input()}, {"T": pc.Track(350.0)}), pc.Settings(sample_time=0.2, horizon=5)
    )
    loop = pc.ClosedLoop(pc.Plant(system, 0.2), controller)
    before = loop.run(8).trajectory.iloc[-1]
    m.k0 = 3.6e10
    after = loop.run(8).trajectory.iloc[-1]
    assert [before["rate"], after["rate"]] == pytest.approx([0.15, 0.15], rel=5e-3)
    assert after["T"] > before["T"] + 5


def test_an_infeasible_step_applies_the_last_plan_and_recovers():
    loop = tank_loop(tracking(limits={"x": pc.Limit(max=3.0)}, max_move=0.4))
    controller, plant = loop.controller, loop.plant
    measurement = plant.step(controller.step(plant.measurement))
    plan = controller.prediction()["u"]
    for k in (1, 2):
        move = controller.step({**measurement, "x": 50.0})
        assert not move.ok and move["u"] == pytest.approx(plan[k], abs=1e-6)
        assert move.status.startswith("Infeasible_Problem_Detected: x is above limits.x.max by ")
        measurement = plant.step(move)
    assert controller.step(measurement).ok


def test_a_lost_measurement_never_reaches_the_solver():
    loop = tank_loop(tracking())
    assert loop.controller.step({"x": math.nan})["u"] == 0.0
    assert loop.controller.step({"x": 0.0}).ok
    move = loop.controller.step({"x": math.inf})
    assert (move.ok, move.iterations, move.status) == (False, 0, "no finite measurement of x")
    assert loop.controller.model.state["x", 0].value == 0.0


def test_a_measurement_may_hold_entries_that_are_no_numbers():
    controller = tank_loop(tracking()).controller
    assert controller.step({"x": 0.0, "batch": "A7"}).ok
    assert controller.step({"x": pd.NA}).status == "no finite measurement of x"


@pytest.mark.parametrize("change", ["solver", "rows"])
def test_the_prediction_stays_the_last_good_plan_when_the_problem_changes(change):
    controller, twin = (tank_loop(tracking()).controller for _ in range(2))
    model = controller.model
    assert controller.step({"x": 0.0}).ok and twin.step({"x": 0.0}).ok
    if change == "solver":
        controller.set_solver(pounce())
    else:
        model.impossible = Constraint(expr=model.input["u", 1] >= 3)
        assert not controller.step({"x": 0.0}).ok
    assert controller.prediction()["u"].tolist() == pytest.approx(twin.prediction()["u"].tolist())


def test_a_refused_solver_leaves_the_controller_as_it_was():
    controller = tank_loop(tracking(), hessian="gauss-newton").controller
    before = controller.settings
    with pytest.raises(pc.InputError, match="is not available"):
        controller.set_solver("no-such-solver")
    assert controller.settings == before


def test_a_solve_past_its_time_limit_is_flagged():
    result = tank_loop(tracking(), time_limit=1e-9).run(3)
    assert result.to_frame()["failed"].tolist() == [1, 1, 1, 0]
    assert {move.status for move in result.moves} == {"Maximum_WallTime_Exceeded"}
    assert result.trajectory["u"].tolist() == [0.0] * 4


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.floats(-5, 5) | st.sampled_from([math.nan, 1e3]), min_size=12, max_size=12), st.floats(0.05, 1))
def test_moves_keep_to_bounds_and_rate_limits_whatever_is_measured(measured, pace):
    controller = tank_loop(tracking(limits={"x": pc.Limit(-2.5, 2.5)}, min=-0.5, max_move=pace), horizon=3).controller
    moves = np.array([0.0, *(controller.step({"x": x})["u"] for x in measured)])
    assert moves.min() >= -0.5 and moves.max() <= 2
    assert np.abs(np.diff(moves)).max() <= pace + 1e-12


def test_the_finished_steps_outlive_an_interrupt(monkeypatch):
    loop = tank_loop(tracking())
    cost = loop.run(2).cost
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop.plant, "step", lambda move: (_ for _ in ()).throw(KeyboardInterrupt))
        loop.run(1)
    assert (len(loop.result().moves), loop.result().cost) == (2, cost)


def test_another_solver_gives_the_same_closed_loop():
    goal = tracking(limits={"x": pc.Limit(max=0.8, penalty=50.0)}, max_move=0.7)
    own, other = (tank_loop(goal, solver=solver).run(4) for solver in ("pyocryst.ipopt", pounce()))
    assert other.failed_steps == 0
    assert other.trajectory["u"].tolist() == pytest.approx(own.trajectory["u"].tolist(), abs=1e-4)


def test_pounce_reaches_the_same_optimum_from_the_nl_file(tmp_path):
    case = pc.load_case("two-stage-msmpr")
    controller = case.controller()
    move = controller.step(case.plant().measurement)
    controller.write_nl(tmp_path / "msmpr.nl")
    # Without the solution as its starting point, so that pounce has to find it.
    text = (tmp_path / "msmpr.nl").read_text()
    start = re.search(r"^x\d+.*\n((?:\d+ \S+.*\n)+)", text, re.MULTILINE)
    blurred = "".join(f"{line.split()[0]} {0.98 * float(line.split()[1])}\n" for line in start[1].splitlines())
    (tmp_path / "msmpr.nl").write_text(text.replace(start[1], blurred))
    log = subprocess.run(
        [Path(sys.executable).with_name("pounce"), tmp_path / "msmpr.nl"], capture_output=True, text=True
    ).stdout
    assert "Optimal Solution Found" in log
    assert float(re.search(r"Objective\.+: +\S+ +(\S+)", log)[1]) == pytest.approx(move.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: tank_loop(pc.Goal({"v": pc.Input()})), 'there is no input "v"; use one of u, d'),
        (lambda: tank_loop(pc.Goal({"u": pc.Input()}, {"X": pc.Track(1.0)})), 'no signal "X"; did you mean "x"'),
        (lambda: tank_loop(tracking(), {"u": 1.0}), "both moved and a disturbance"),
        (lambda: tank_loop(tracking(), solver="no-such-solver"), 'solver "no-such-solver" is not available'),
        (lambda: tank_loop(tracking(), horizon=0), "horizon: 0 is out of range"),
        (lambda: tank_loop(tracking()).controller.step({}), 'the measurement lacks "x"'),
        (lambda: pc.Limit(min=pc.Schedule([(0, 0), (5, 2)]), max=1.0), "min: 2 is above max"),
        (lambda: pc.Goal({"u": pc.Input()}, {"x": 1.0}), "track.x: 1.0 is no Track"),
        (lambda: pc.Track([(0, 1), (2, 3)]), "give a number, a Schedule or a function"),
        (lambda: pc.Settings(sample_time=None, horizon=1), "sample_time: None is not"),
        (
            lambda: pc.Controller(reactor(), pc.Goal({"Tc": pc.Input(0, 50)}), pc.Settings(sample_time=1, horizon=1)),
            "inputs.Tc: its range lies outside the model's bounds",
        ),
    ],
)
def test_mistakes_are_named(act, message):
    with pytest.raises(pc.InputError, match=message):
        act()


def test_a_state_whose_bounds_exclude_zero_draws_no_warning(caplog):
    system = reactor()
    system.model.T.setlb(273)
    pc.Controller(system, pc.Goal({"Tc": pc.Input()}, {"T": pc.Track(350.0)}), pc.Settings(sample_time=0.1, horizon=2))
    assert not caplog.records
