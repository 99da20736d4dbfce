"""The controller on surrogates whose weights are written down, so that the right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from flowsheets import pounce
from pyomo.environ import Constraint, value

import pyocryst as pc
from pyocryst.control.surrogate.input_delay import slow_samples
from pyocryst.networks.network import Dense, Join, Network
from pyocryst.surrogates.surrogate import Signal

U, Y = Signal("u", None, -2.0, 2.0, 0.0, 1.0), Signal("y", None, -3.0, 3.0, 0.0, 1.0)


def narx():
    """y+ = 0.6 y - 0.1 y- + tanh(0.8 u + 0.2 u-), from (y, y-, u, u-)."""
    nodes = (
        Dense(0, np.array([[0.0], [0], [0.8], [0.2]]), np.zeros(1), "tanh"),
        Dense(0, np.array([[0.6], [-0.1], [0], [0]]), np.zeros(1)),
        Join("add", (1, 2)),
    )
    return pc.Surrogate("narx", (U,), (Y,), 1.0, 1, 0, Network(4, nodes, {"next": 3}))


def gated():
    """h+ = 0.5 h + 2 u sigmoid(u) and y+ = h+, from (y, u, h). The state is estimated as y."""
    pick = np.eye(3)[:, :, None]
    nodes = (
        Dense(0, pick[1], np.zeros(1), "sigmoid"),
        Dense(0, 2 * pick[1], np.zeros(1)),
        Join("multiply", (1, 2)),
        Dense(0, 0.5 * pick[2], np.zeros(1)),
        Join("add", (3, 4)),
        Join("concatenate", (5, 5)),
        Dense(0, pick[0], np.zeros(1)),
    )
    return pc.Surrogate("gru", (U,), (Y,), 1.0, 0, 1, Network(3, nodes, {"next": 6, "state": 7}))


def controller(model, setpoint=1.0, limits=None, **settings):
    inputs = {"u": pc.Input(-10, 10, scale=1, move_weight=0.05)}
    goal = pc.Goal(inputs, {"y": pc.Track(setpoint, 1)}, limits=limits or {})
    return pc.Controller(model, goal, pc.Settings(**{"sample_time": 1.0, "horizon": 8, **settings}))


def run(control, steps=100, lost=()):
    """A plant with another gain and pole than the models', and an offset."""
    y, moves = [0.0], []
    for k in range(steps):
        moves.append(control.step({"y": np.nan if k in lost else y[-1]}))
        y.append(0.45 * y[-1] + 0.9 * moves[-1]["u"] + 0.15)
    return np.array(y), moves


@pytest.mark.parametrize("model", [narx, gated])
def test_the_bias_removes_the_offset(model):
    y, moves = run(controller(model()))
    assert all(move.ok for move in moves)
    assert y[-1] == pytest.approx(1.0, abs=1e-4)
    assert abs(run(controller(model(), bias_gain=0))[0][-1] - 1) > 0.02


def inside_a_block(m):
    m.step[0].cap = Constraint(expr=m.input["u", 0] <= 0.25)


def on_an_inner_variable(m):
    m.cap = Constraint(expr=m.step[0].part[1].outputs[0] <= np.tanh(0.2))


def nonlinear_in_an_output(m):
    m.cap = Constraint(expr=m.step[0].outputs[0] ** 3 <= np.tanh(0.2) ** 3)


@pytest.mark.parametrize("network", ["matrix", "reduced-space", "full-space", "complementarity"])
@pytest.mark.parametrize(
    "edit",
    [
        inside_a_block,
        on_an_inner_variable,
        nonlinear_in_an_output,
        lambda m: m.step[0].outputs[0].setub(np.tanh(0.2)),
        lambda m: m.step[0].outputs[0].fix(np.tanh(0.2)),
        lambda m: m.output["y", 1].fix(np.tanh(0.2)),
    ],
)
def test_edits_to_a_networks_blocks_hold_in_every_form(edit, network):
    control = controller(narx(), network=network, horizon=3)
    edit(control.model)
    move = control.step({"y": 0.0, "u": 0.0})
    assert move.ok and move["u"] == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("model", [narx, gated])
def test_the_prediction_is_the_free_run(model):
    surrogate = model()
    control = controller(surrogate)
    control.step({"y": 0.3, "u": 0.1})
    plan, start = control.prediction(), surrogate.lag + 1
    u = np.array([0.1] * surrogate.lag + [*plan["u"], 0.0])[:, None]
    assert surrogate.free_run(np.full((start, 1), 0.3), u)[start:, 0] == pytest.approx(plan["y"].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("model", [narx, gated])
def test_the_omlt_blocks_hold_at_the_solution_and_a_stock_solver_finds_it_too(model):
    own, external = controller(model()), controller(model(), solver=pounce())
    moves = [control.step({"y": 0.3}) for control in (own, external)]
    assert moves[1].ok
    assert moves[0].objective == pytest.approx(moves[1].objective, abs=1e-5)
    rows = [row for row in own.model.component_data_objects(Constraint) if row.equality]
    assert max(abs(value(row.body) - value(row.upper)) for row in rows) < 1e-6


def test_the_optimiser_stays_inside_the_training_range():
    control = controller(gated(), setpoint=50.0)
    assert (control.goal.inputs["u"].min, control.goal.inputs["u"].max) == (-2, 2)
    assert control.step({"y": 0.0}).ok
    assert control.prediction()["y"].max() == pytest.approx(3.12, abs=1e-4)


def test_a_plant_outside_the_training_range_is_flagged():
    control = controller(narx())
    assert control.step({"y": 0.0}).beyond_training == ()
    move = control.step({"y": 4.0})
    assert move.ok
    assert move.beyond_training == ("y",)


def test_a_lost_measurement_is_bridged():
    y, moves = run(controller(narx()), lost=(0, 5, 6))
    assert [k for k, move in enumerate(moves) if not move.ok] == [0, 5, 6]
    assert y[-1] == pytest.approx(1.0, abs=1e-4)


def test_a_limit_holds_at_rest():
    y, _ = run(controller(narx(), limits={"y": pc.Limit(max=0.7, penalty=100)}))
    assert y[-1] == pytest.approx(0.7, abs=1e-4)


def delayed():
    """y+ = 0.5 y + 0.002 u + 0.498 u---, from four rows of y and four of u."""
    weights = np.array([[0.5, 0, 0, 0, 0.002, 0, 0, 0.498]]).T
    return pc.Surrogate("narx", (U,), (Y,), 1.0, 3, 0, Network(8, (Dense(0, weights, np.zeros(1)),), {"next": 1}))


def test_a_delay_is_read_off_the_step_response():
    assert slow_samples(delayed(), ["u"], 8) == {"y": 3}
    assert slow_samples(delayed(), ["u"], 4) == {"y": 2}
    assert slow_samples(narx(), ["u"], 8) == {"y": 0}


def test_an_excess_that_is_too_late_to_mend_causes_no_huge_move_and_no_offset():
    control = controller(delayed(), limits={"y": pc.Limit(max=0.7, scale=1, penalty=1000)}, horizon=12)
    y, u = [0.7], [0.7] * 3
    for k in range(90):
        u.append(control.step({"y": y[-1], "u": u[-1]})["u"])
        y.append(0.5 * y[-1] + 0.002 * u[-1] + 0.498 * u[-4] + 0.01 * (k >= 10))
    assert np.abs(np.diff(u)).max() < 0.1
    assert min(y[10:]) < 0.69  # it backs off while the model errs
    assert y[-1] == pytest.approx(0.7, abs=1e-3)


def test_another_sample_time_or_an_unknown_signal_is_refused():
    with pytest.raises(pc.InputError, match="steps by 1 s and the controller by 2 s"):
        controller(narx(), sample_time=2.0)
    with pytest.raises(pc.InputError, match='does not predict "z"'):
        controller(narx(), limits={"z": pc.Limit(max=1)})


@pytest.mark.parametrize("model", [narx, gated])
@pytest.mark.parametrize("network", ["reduced-space", "full-space"])
def test_every_smooth_formulation_gives_the_same_loop(model, network):
    assert run(controller(model(), network=network), 6)[0] == pytest.approx(run(controller(model()), 6)[0], abs=1e-5)


def test_a_relu_by_complementarity_rests_on_its_flat_side():
    """With the ReLU off, only the move penalty counts, so the input stays; with it on, it would raise y."""
    smooth = narx()
    nodes = (replace(smooth.network.nodes[0], activation="relu"), *smooth.network.nodes[1:])
    surrogate = replace(smooth, network=replace(smooth.network, nodes=nodes))
    control = controller(surrogate, setpoint=-1.0, network="complementarity")
    move = control.step({"y": 0.5, "u": -0.5})
    assert move.ok
    assert move["u"] == pytest.approx(-0.5, abs=1e-3)
    assert control.prediction()["y"][0] == pytest.approx(0.25, abs=1e-5)
    assert run(controller(surrogate, network="complementarity"))[0][-1] == pytest.approx(1.0, abs=1e-4)


@pytest.mark.parametrize("model", [narx, gated])
def test_advanced_steps_leave_no_offset_either(model):
    control, y = controller(model()), 0.0
    for _ in range(100):
        y = 0.45 * y + 0.9 * control.step({"y": y})["u"] + 0.15
        control.prepare()
    assert y == pytest.approx(1.0, abs=1e-4)


@pytest.mark.parametrize(("model", "network"), [(narx, "matrix"), (gated, "matrix"), (narx, "full-space")])
def test_sqp_and_the_real_time_iteration_steer_as_ipopt_does(model, network):
    expected = run(controller(model(), network=network), 20)[0]
    for solver, caught_up in (("pyocryst.sqp", 0), ("pyocryst.rti", 12)):  # the first error of the model is large
        y, moves = run(controller(model(), network=network, solver=solver), 20)
        assert all(move.ok and not move.handed_over for move in moves)
        assert y[caught_up:] == pytest.approx(expected[caught_up:], abs=2e-3)
