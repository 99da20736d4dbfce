"""Every transcription and Hessian against known answers and against each other."""

import math
import shutil
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import reactor, tank, tank_loop, tracking
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, Constraint, Var
from scipy.optimize import lsq_linear

import pyocryst as pc

TRANSCRIPTIONS = ["radau", "legendre", "multiple-shooting", "single-shooting"]
CHOICES = [(t, h) for t in TRANSCRIPTIONS for h in ("exact", "gauss-newton", "limited-memory")]
CHOICES += [("single-shooting", "secant")]


def least_squares(lengths, setpoint, top):
    """The tank's best plan over eight samples, and its cost."""
    decay, k = math.exp(-0.5), np.arange(8)
    response = np.tril((1 - decay) * decay ** np.subtract.outer(k, k).clip(0))
    held = np.eye(len(lengths))[np.repeat(np.arange(len(lengths)), lengths)]
    matrix = np.vstack([response, math.sqrt(0.1) * (np.eye(8) - np.eye(8, k=-1))]) @ held
    exact = lsq_linear(matrix, np.r_[np.full(8, setpoint), np.zeros(8)], bounds=(-2, top), method="bvls")
    return held @ exact.x, 2 * exact.cost


@pytest.mark.parametrize(("transcription", "hessian"), CHOICES)
def test_the_plan_is_the_bounded_least_squares_solution(transcription, hessian):
    loop = tank_loop(tracking(max=1.5), degree=4, transcription=transcription, hessian=hessian)
    move, (plan, cost) = loop.controller.step(loop.plant.measurement), least_squares([1] * 8, 1.0, 1.5)
    assert loop.controller.prediction()["u"].tolist() == pytest.approx(plan, abs=2e-3)
    assert move.objective == pytest.approx(cost, rel=1e-4)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 7)), st.floats(-1.5, 1.5), st.sampled_from(TRANSCRIPTIONS))
def test_blocked_moves_are_the_best_of_their_shape(cuts, setpoint, transcription):
    lengths = np.diff([0, *sorted(cuts), 8]).tolist()
    loop = tank_loop(tracking(setpoint), degree=4, transcription=transcription, move_blocks=lengths)
    loop.controller.step(loop.plant.measurement)
    assert loop.controller.prediction()["u"].tolist() == pytest.approx(least_squares(lengths, setpoint, 2)[0], abs=2e-3)


@pytest.mark.parametrize(("transcription", "order"), [("radau", 3), ("legendre", 4)])
def test_two_points_have_their_order(transcription, order):
    def error(elements):
        loop = tank_loop(tracking(min=1.0, max=1.0), transcription=transcription, elements=elements, horizon=1)
        loop.controller.step(loop.plant.measurement)
        return abs(loop.controller.prediction()["x"][0] - (1 - math.exp(-0.5)))

    assert math.log2(error(1) / error(2)) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("transcription", "elements"), [("radau", 3), ("legendre", 5), ("radau", 7)])
def test_any_number_of_elements_gives_the_best_plan(transcription, elements):
    loop = tank_loop(tracking(max=1.5), transcription=transcription, elements=elements)
    loop.controller.step(loop.plant.measurement)
    assert loop.controller.prediction()["u"].tolist() == pytest.approx(least_squares([1] * 8, 1.0, 1.5)[0], abs=2e-3)


@cache
def react(**chosen):
    system = reactor()
    limits = {"T": pc.Limit(max=334.0, scale=1.0)}
    goal = pc.Goal({"Tc": pc.Input(280, 320, move_weight=5.0, max_move=4.0)}, {"A": pc.Track(0.7, 0.1)}, limits=limits)
    controller = pc.Controller(system, goal, pc.Settings(sample_time=0.2, horizon=6, degree=3, **chosen))
    return pc.ClosedLoop(pc.Plant(system, 0.2), controller).run(12)


@pytest.mark.parametrize(("transcription", "hessian"), [c for c in CHOICES[1:] if c[1] != "limited-memory"])
def test_the_reactor_runs_alike_under_each(transcription, hessian):
    found, expected = react(transcription=transcription, hessian=hessian), react()
    assert found.failed_steps == 0
    assert expected.trajectory["T"].max() == pytest.approx(334, abs=0.01)
    assert found.cost == pytest.approx(expected.cost, rel=2e-3)


def lags(speed, implicit):
    """x follows u, and y follows x at some speed. z³ + z = y, and y + x stays under 1.5."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.y, m.u = (Var(m.t, initialize=0.0) for _ in range(3))
    m.dx, m.dy, m.z = DerivativeVar(m.x), DerivativeVar(m.y), Var(m.t, initialize=0.0)
    m.slow = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t])
    m.fast = Constraint(m.t, rule=lambda m, t: m.dy[t] == speed * (m.x[t] - m.y[t]))
    m.link = Constraint(m.t, rule=lambda m, t: implicit * m.z[t] ** 3 + m.z[t] == m.y[t])
    m.cap = Constraint(m.t, rule=lambda m, t: m.x[t] + m.y[t] <= 1.5)
    m.x[0].fix(0.0)
    m.y[0].fix(0.0)
    return pc.System(m, inputs=[m.u])


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS[2:])
@pytest.mark.parametrize(("speed", "implicit"), [(2, 0), (60, 0), (1e5, 0), (2, 1)])
def test_shooting_predicts_the_plant_however_stiff_and_keeps_its_limits(transcription, speed, implicit):
    system = lags(speed, implicit)
    goal = pc.Goal({"u": pc.Input(-2, 2, move_weight=0.5)}, {"z": pc.Track(1.0)})
    controller = pc.Controller(system, goal, pc.Settings(sample_time=0.5, horizon=4, transcription=transcription))
    plant = pc.Plant(system, 0.5)
    assert controller.step(plant.measurement).ok
    plan = controller.prediction()
    reached = [plant.step({"u": u}) for u in plan["u"]]
    assert [row["z"] for row in reached] == pytest.approx(plan["z"].tolist(), abs=1e-3)
    assert max(row["x"] + row["y"] for row in reached) == pytest.approx(1.5, abs=5e-3)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_a_known_disturbance_is_met_in_time(transcription):
    steps = {"d": pc.Schedule([(0, 0.0), (4, 0.5)])}
    result = tank_loop(tracking(move_weight=1e-4), steps, transcription=transcription).run(14)
    assert result.trajectory["x"][5:].tolist() == pytest.approx([1.0] * 10, abs=5e-3)


SMALL_TUBE = {"crystallizer.cells": 4, "pbe.classes": 20, "control.horizon": 16}


def test_a_large_model_is_shot_and_compiled_code_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    case = pc.load_case("tubular", SMALL_TUBE)

    def first_move():
        controller = case.controller()
        assert controller.settings.transcription == "single-shooting"
        return controller.step(case.plant().measurement)

    compiled = first_move()
    libraries = list(tmp_path.glob("pyocryst/*.so"))
    assert len(libraries) == bool(shutil.which("cc"))
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(UserWarning, match="no-such-compiler"):
        plain = first_move()
    assert compiled.ok
    assert plain.objective == pytest.approx(compiled.objective, rel=1e-6)


def test_the_tube_is_controlled_from_first_principles():
    case = pc.load_case("tubular", {"control.time_limit": 600})
    result = pc.ClosedLoop(case.plant(), case.controller()).run(45)
    assert result.failed_steps == 0
    assert result.trajectory["d50"][-8:].tolist() == pytest.approx([200e-6] * 8, abs=2e-6)
    assert result.trajectory["T"].min() == pytest.approx(310, abs=0.02)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"transcription": "shooting"}, 'transcription: "shooting" is unknown'),
        ({"hessian": "secant"}, "is for single shooting"),
        ({"move_blocks": [1, 0]}, "move_blocks"),
        ({"transcription": "single-shooting", "solver": "ipopt"}, "can shoot"),
    ],
)
def test_settings_that_cannot_work_are_refused(chosen, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Controller(tank(), tracking(), pc.Settings(sample_time=1, horizon=3, **chosen))
