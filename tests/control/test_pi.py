import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import tank, tracking

import pyocryst as pc

LOOPS = {"u": pc.Loop("x", gain=1.0, integral_time=1.0)}


def run(goal, steps, sensor=None):
    sensors = sensor and pc.Sensors({"x": sensor}, 0.25)
    return pc.ClosedLoop(pc.Plant(tank(), 0.25, {"d": 0.3}), pc.PI(goal, LOOPS, 0.25), sensors).run(steps).trajectory


def test_within_its_bounds_it_is_the_textbook_law():
    frame = run(tracking(1.0), 40)[:-1]
    error = 1 - frame["x"]
    assert frame["u"].tolist() == pytest.approx((error + 0.25 * error.cumsum()).tolist())
    assert frame["x"].iloc[-1] == pytest.approx(1, abs=2e-3)


def test_the_input_leaves_its_bound_as_soon_as_the_setpoint_is_within_reach():
    frame = run(tracking(pc.Schedule([(0, 10), (20, 1)])), 100)
    assert frame["u"][79] == 2 and frame["u"][80] < 1


def test_slow_and_lost_readings_leave_no_offset():
    assert run(tracking(1.0), 120, pc.Sensor(period=0.5, dropout=0.3))["x"].iloc[-1] == pytest.approx(1, abs=1e-3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e12, 1e12) | st.sampled_from([np.nan, np.inf]), min_size=1, max_size=20))
def test_any_readings_give_moves_within_the_bounds_and_rate_limits(readings):
    controller = pc.PI(tracking(max_move=0.5), LOOPS, 0.25)
    moves = np.array([0, *(controller.step({"x": x})["u"] for x in readings)])
    assert np.abs(moves).max() <= 2 and np.abs(np.diff(moves)).max() <= 0.5 + 1e-12


@pytest.mark.parametrize(
    ("loops", "message"), [({"v": LOOPS["u"]}, "v: the controller does not"), ({"u": pc.Loop("y", 1)}, "u.setpoint")]
)
def test_a_loop_that_does_not_fit_the_goal_is_refused(loops, message):
    with pytest.raises(pc.InputError, match=message):
        pc.PI(tracking(), loops, 1)
