"""How a step is solved: poor starts, the deadline, and limits that cannot be met."""

import itertools
import math
import time

import numpy as np
import pyomo.environ as pe
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import tank_loop, tracking
from pyomo.core.expr.visitor import _EvaluationVisitor
from pyomo.dae import ContinuousSet, DerivativeVar

import pyocryst as pc
from pyocryst.control.starts import plan_search
from pyocryst.control.starts.restarts import Restarts
from pyocryst.control.starts.step_strategy import DESCENDED
from pyocryst.control.steps.ipopt_step import IpoptStep
from pyocryst.solvers.optimization.nlp import OUT_OF_TIME, Solution

TRANSCRIPTIONS = ["radau", "legendre", "multiple-shooting", "single-shooting"]


def lag(drive):
    """dx/dt = drive(u) − x, from rest."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pe.Var(m.t), pe.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    m.balance = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == drive(m.u[t]) - m.x[t])
    m.x[0].fix(0)
    return pc.System(m, [m.u])


def lag_loop(drive, moved, setpoint, **chosen):
    system, goal = lag(drive), pc.Goal({"u": moved}, {"x": pc.Track(setpoint, 1.0)})
    controller = pc.Controller(system, goal, pc.Settings(sample_time=1, horizon=4, **chosen))
    return pc.ClosedLoop(pc.Plant(system, 1), controller)


@pytest.fixture
def failing_solver(monkeypatch):
    """Call it to leave every later step to the descent."""

    def fail():
        monkeypatch.setattr(IpoptStep, "solve", lambda _, start, *__: Solution(start, np.nan, False, "gave up", 0))

    return fail


@pytest.mark.parametrize("moved", [pc.Input(-7, 7), pc.Input(scale=1.0)], ids=["symmetric", "unbounded"])
@pytest.mark.parametrize("transcription", ["radau", "single-shooting"])
def test_a_start_without_any_slope_is_left(moved, transcription):
    last = lag_loop(lambda u: u**2, moved, 9.0, transcription=transcription).run(5).trajectory.iloc[-1]
    assert [last["x"], abs(last["u"])] == pytest.approx([9, 3], abs=0.02)


def test_a_new_setpoint_wakes_a_plant_that_has_long_been_idle():
    """Below u = 2 the input has no effect, so no warm start can see a use for it."""
    setpoint = pc.Schedule([(0, 0.0), (40, 4.0)])
    loop = lag_loop(lambda u: 5 / (1 + pe.exp(-20 * (u - 3))), pc.Input(0, 6, reward=-0.01), setpoint, preview=False)
    x = loop.run(46).trajectory["x"]
    assert [x[40], x[46]] == pytest.approx([0, 4], abs=0.02)


def test_vain_multistarts_get_rarer_and_a_useful_one_ends_that():
    restarts, due = Restarts(horizon=5), []
    for step in range(1, 50):
        restarts.count_step()
        if restarts.are_due(1.0):
            due.append(step)
            restarts.note(1.0, improved=step == 35)
    assert due == [5, 15, 35, 40]


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.5, 1.5), st.sampled_from([None, 0.5, 100.0]), st.floats(0.2, 1), st.sampled_from(TRANSCRIPTIONS))
def test_the_descent_alone_finds_ipopts_optimum(setpoint, penalty, pace, transcription):
    def first_move():
        goal = tracking(setpoint, {"x": pc.Limit(max=0.8, penalty=penalty)}, max_move=pace)
        return tank_loop(goal, transcription=transcription).controller.step({"x": 0.0})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan_search, "MOST_DECISIONS", 0)
        by_ipopt = first_move()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(IpoptStep, "solve", lambda _, start, *__: Solution(start, np.nan, False, "gave up", 0))
        by_descent = first_move()
    assert (by_ipopt.status, by_descent.status, by_descent.ok) == ("Solve_Succeeded", DESCENDED, True)
    assert [by_descent.objective, by_descent["u"]] == pytest.approx([by_ipopt.objective, by_ipopt["u"]], abs=1e-3)


def tick(monkeypatch, seconds):
    """Make each reading of the clock so much later than the last."""
    readings = itertools.count(step=seconds)
    monkeypatch.setattr(time, "perf_counter", lambda: next(readings))


@pytest.mark.parametrize("transcription", ["radau", "single-shooting"])
def test_a_late_step_applies_a_better_plan_than_the_last_and_says_so(monkeypatch, failing_solver, transcription):
    loop = tank_loop(tracking(0.0), time_limit=100, degree=4, transcription=transcription)
    loop.run(2)  # at rest, so the last plan is u = 0, which now costs 1 in each of 8 samples
    loop.controller.set_setpoint("x", 1.0)
    failing_solver()
    tick(monkeypatch, 60)
    move = loop.step()
    assert (move.ok, move.improved, move.status) == (False, True, OUT_OF_TIME)
    plan, x, cost = loop.controller.prediction()["u"], 0.0, 0.0
    for before, u in zip([0.0, *plan], plan, strict=False):
        x = u + (x - u) * math.exp(-0.5)
        cost += (x - 1) ** 2 + 0.1 * (u - before) ** 2
    assert move["u"] == plan[0] > 0
    assert move.objective == pytest.approx(cost, rel=1e-4) and cost < 8


def test_a_controller_that_is_always_late_still_reaches_its_setpoint(monkeypatch):
    loop = tank_loop(tracking(limits={"x": pc.Limit(max=1.02)}), time_limit=100)
    tick(monkeypatch, 60)
    result = loop.run(15)
    assert result.moves[0].improved and not result.moves[0].ok
    assert result.trajectory["x"].iloc[-1] == pytest.approx(1, abs=0.01) and result.trajectory["x"].max() < 1.021


def test_the_moves_do_not_depend_on_the_machines_speed(monkeypatch):
    def moves(seconds):
        loop = lag_loop(lambda u: u**3 - 3 * u, pc.Input(-3, 3, move_weight=0.1), 5.0, time_limit=1e9)
        tick(monkeypatch, seconds)
        return [(move["u"], move.iterations) for move in loop.run(6).moves]

    assert moves(1e-6) == moves(1e3)


@pytest.mark.parametrize("has_descent", [True, False])
@pytest.mark.parametrize("transcription", ["radau", "multiple-shooting", "single-shooting"])
def test_an_infeasible_step_names_the_limit(monkeypatch, transcription, has_descent):
    """Even u = 2 takes x only to 2·(1 − e^−0.25) in half a sample."""
    if not has_descent:
        monkeypatch.setattr(plan_search, "MOST_DECISIONS", 0)
    goal = tracking(limits={"x": pc.Limit(min=1.5)})
    move = tank_loop(goal, transcription=transcription).controller.step({"x": 0.0})
    assert not (move.ok or move.improved)
    assert move.status.startswith("Infeasible_Problem_Detected: x is below limits.x.min by ")
    if transcription != "radau":
        assert move.status.endswith(f"by {1.5 - 2 * (1 - math.exp(-0.25)):.3g}, 0.5 samples ahead")


@pytest.mark.parametrize(("excess", "ok"), [(5e-4, True), (5e-3, False)])
def test_only_an_excess_within_the_accuracy_is_put_up_with(excess, ok):
    """With u at its minimum of 0, the state falls by e^−0.25 in half a sample."""
    goal = tracking(2.0, {"x": pc.Limit(max=1.0)}, min=0.0)
    controller = tank_loop(goal, transcription="single-shooting", accuracy=1e-3).controller
    assert controller.step({"x": 1.0}).ok
    move = controller.step({"x": (1 + excess) * math.exp(0.25)})
    assert move.ok == ok and "x is above limits.x.max by 0.00" in move.status
    assert not ok or move["u"] == pytest.approx(0, abs=1e-5)


def test_an_infeasible_step_names_the_users_own_constraints():
    system = lag(lambda u: u)
    m = system.model
    m.warm_enough = pe.Constraint(m.t, rule=lambda m, t: m.x[t] >= 5)
    goal, chosen = pc.Goal({"u": pc.Input(0, 1)}, {"x": pc.Track(1.0)}), pc.Settings(sample_time=1, horizon=3)
    assert "warm_enough" in pc.Controller(pc.System(m, [m.u]), goal, chosen).step({"x": 0.0}).status
    controller = tank_loop(tracking()).controller
    controller.model.ends_full = pe.Constraint(expr=controller.signal("x", -1) == 7)
    assert "ends_full is below" in controller.step({"x": 0.0}).status


def start_up(crystallizer, limit, **control):
    """Without seeds, so that a burst of nuclei lies between an idle plant and the setpoint."""
    material = {
        "solubility": "0.05 * exp(0.02 * (T - 320))",
        "growth": "1.2e-7 * (S / 0.1)**1.3",
        "nucleation": "5e7 * exp(-0.02 / log(1 + S)**2)",
        "crystal_density": 1500.0,
    }
    goal = {
        "track": {"L43": {"setpoint": 150e-6, "scale": 15e-6}},
        "limits": {"supersaturation": {"max": limit, "penalty": 1000.0}},
        "inputs": {"F_jacket": {"move_weight": 0.5}},
    }
    return pc.Case(
        {
            "material": material,
            "crystallizer": {"jacket_volume": 0.004, **crystallizer},
            "feed": {"temperature": 325.0, "seeds": "none"},
            "coolant": {"temperature": 295.0},
            "inputs": {"F_feed": 1e-5, "F_jacket": {"value": 0.0, "min": 0.0, "max": 3e-5}},
            "run": {"sample_time": 300.0, "steps": 12},
            "control": {"horizon": 10, **goal, **control},
        }
    )


@pytest.mark.filterwarnings("ignore:the collocation is too coarse")
def test_an_unseeded_start_up_reaches_its_setpoint():
    result = start_up({"type": "msmpr", "volume": 0.02, "UA": 200.0}, 0.12, degree=3).loop().run(12)
    assert result.failed_steps == 0 and max(move.iterations for move in result.moves) < 100
    assert result.trajectory["L43"].iloc[-1] == pytest.approx(150e-6, rel=0.05)


def test_an_unseeded_tube_keeps_the_explicit_integrator():
    tube = {"type": "tubular", "length": 50.0, "diameter": 0.022, "U": 40.0, "cells": 7, "transport": "van-leer"}
    loop = start_up(tube, 0.03, horizon=5, compile=False).loop()
    assert loop.run(1).failed_steps == 0
    assert loop.controller._horizon._map.steps > 0


def test_the_first_stage_of_the_cascade_starts_at_once():
    """The optimum that leaves it idle at first costs a tenth more."""
    move = pc.load_case("two-stage-msmpr", {"control.move_blocks": [1, 1, 2, 3, 5, 8, 10]}).loop().step()
    assert move.ok and move.objective < 415 and move["F_jacket_1"] > 1e-6


@pytest.mark.parametrize("transcription", ["multiple-shooting", "single-shooting"])
def test_a_measurement_at_which_the_model_has_no_solution_fails_only_its_step(transcription):
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.z = pe.Var(m.t), pe.Var(m.t, initialize=1), pe.Var(m.t, initialize=1)
    m.dx = DerivativeVar(m.x)
    m.balance = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.z[t])
    m.outflow = pe.Constraint(m.t, rule=lambda m, t: m.z[t] ** 2 + m.z[t] ** 4 == m.x[t])
    m.x[0].fix(2)
    goal = pc.Goal({"u": pc.Input(0.5, 2)}, {"x": pc.Track(3.0, 1.0)})
    chosen = pc.Settings(sample_time=1, horizon=3, transcription=transcription)
    controller = pc.Controller(pc.System(m, [m.u]), goal, chosen)

    before, impossible, after = (controller.step({"x": x}) for x in (2.0, -1.0, 2.0))
    assert (before.ok, impossible.ok, after.ok) == (True, False, True)
    assert "algebraic equations have no solution" in impossible.status


def test_a_signal_from_the_closure_of_qmom_is_evaluated_without_expanding_it(monkeypatch):
    """With two nodes L43 comes from the quadrature rule, in which Pyomo's own walk would meet billions of nodes."""
    visit, met = _EvaluationVisitor.visit, itertools.count()

    def visit_few(visitor, node, values):
        assert next(met) < 200_000
        return visit(visitor, node, values)

    monkeypatch.setattr(_EvaluationVisitor, "visit", visit_few)
    overrides = {"pbe": {"method": "qmom", "nodes": 2}, "material.agglomeration": 1e-14, "control.horizon": 3}
    limit = {"control.limits.L43": {"max": "900 um", "penalty": 10}}
    loop = pc.load_case("single-stage-msmpr", overrides | limit).loop()
    assert loop.step().ok
    assert loop.controller.prediction()["L43"][0] == pytest.approx(loop.plant.measurement["L43"], rel=0.02)
