"""The terminal target and advanced steps."""

import numpy as np
import pytest
from processes import reactor, tank_loop, tracking

import pyocryst as pc


def test_ten_steps_of_look_ahead_reach_the_economic_optimum():
    def end(target):
        case = pc.load_case("two-stage-msmpr", {"control.horizon": 10, "control.terminal_target": target})
        result = pc.ClosedLoop(case.plant(), case.controller()).run(100)
        assert result.failed_steps == 0
        return result.trajectory[["F_feed", "L43"]].iloc[-1].tolist()

    optimum = pytest.approx([3.4226e-5, 800e-6], rel=0.01)
    assert end(True) == optimum
    assert end(False) != optimum


@pytest.mark.parametrize("transcription", ["radau", "legendre", "multiple-shooting", "single-shooting"])
def test_the_target_follows_the_setpoint_and_the_disturbance(transcription):
    """At rest x = u + d, so (x - setpoint)² - 0.4 u is least at x = setpoint + 0.2."""
    goal = tracking(pc.Schedule([(0, 0.5), (10, 1.0)]), reward=0.4)
    steps = {"d": pc.Schedule([(0, 0.0), (10, 0.3)])}
    x = tank_loop(goal, steps, horizon=2, terminal_target=True, transcription=transcription).run(40).trajectory["x"]
    assert [x[16], x[40]] == pytest.approx([0.7, 1.2], abs=0.01)


def test_a_step_without_a_steady_state_is_a_failed_one():
    loop = tank_loop(tracking(limits={"x": pc.Limit(min=5.0)}), terminal_target=True)
    move = loop.controller.step(loop.plant.measurement)
    assert not move.ok
    assert move.status.startswith("no steady-state target")


def moves_after_a_surprise(size, **chosen):
    """A corrected move, and a fully solved one, when the temperature is not what the model expected."""
    found = []
    for ahead in (True, False):
        system = reactor()
        goal = pc.Goal({"Tc": pc.Input(move_weight=50.0)}, {"T": pc.Track(330.0, 5.0)})
        controller = pc.Controller(system, goal, pc.Settings(sample_time=0.2, horizon=8, **chosen))
        plant = pc.Plant(system, 0.2)
        measurement = plant.step(controller.step(plant.measurement))
        if ahead:
            controller.prepare()
        found.append(controller.step({**measurement, "T": measurement["T"] + size}))
    return found


@pytest.mark.parametrize("transcription", ["radau", "legendre", "multiple-shooting", "single-shooting"])
def test_the_correction_is_of_first_order(transcription):
    (small, exact), (large, far) = (moves_after_a_surprise(size, transcription=transcription) for size in (0.5, 1.0))
    assert small.ok
    assert small.latency < small.seconds
    assert abs(small["Tc"] - exact["Tc"]) < 0.05 * abs(far["Tc"] - exact["Tc"])
    assert (large["Tc"] - far["Tc"]) / (small["Tc"] - exact["Tc"]) == pytest.approx(4, rel=0.2)


def noisy_run(ahead, seed=0):
    loop = tank_loop(tracking(1.5, {"x": pc.Limit(max=1.0, penalty=100)}, max=1.3, max_move=0.6))
    controller, plant, moves, random = loop.controller, loop.plant, [], np.random.default_rng(seed)
    for k in range(25):
        x = np.nan if k == 7 else plant.measurement["x"] + random.normal(0, 0.01)
        moves.append(controller.step({"x": x}))
        plant.step(moves[-1])
        if ahead:
            controller.prepare()
    return moves, np.abs(plant.to_frame()["x"][12:] - 1).mean()


def test_advanced_steps_keep_bounds_and_limits_and_survive_a_lost_measurement():
    moves, _ = noisy_run(ahead=True)
    u = np.array([0.0] + [move["u"] for move in moves])
    assert [k for k, move in enumerate(moves) if not move.ok] == [7]
    assert u.max() <= 1.3
    assert np.abs(np.diff(u)).max() <= 0.6 + 1e-12
    # One run's gap varies threefold with its noise.
    corrected, solved = (np.mean([noisy_run(ahead, seed)[1] for seed in range(4)]) for ahead in (True, False))
    assert corrected < 2 * solved


def test_on_the_right_model_advanced_steps_cost_the_same():
    results = [tank_loop(tracking(max=1.2), advanced_step=ahead).run(10) for ahead in (True, False)]
    assert results[0].cost == pytest.approx(results[1].cost, rel=1e-4)
    assert results[1].latency_seconds == results[1].step_seconds


def test_the_prediction_of_a_solve_ahead_has_its_own_times():
    loop = tank_loop(tracking(), degree=4)
    loop.step()
    loop.controller.prepare()
    first = loop.controller.prediction().iloc[0]
    reached = loop.plant.step({"u": first["u"]})
    assert [first["time"], first["x"]] == pytest.approx([reached["time"], reached["x"]], abs=1e-5)
