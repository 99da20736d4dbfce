import numpy as np
import pytest
from processes import reactor, tank, tracking

import pyocryst as pc
from pyocryst.estimation import moving_horizon

BOTH = pytest.mark.parametrize("kind", [pc.ExtendedKalmanFilter, pc.MovingHorizonEstimator])
DECAY = np.exp(-0.5)


def readings_of_the_tank(sensor, steps, seed=0):
    plant, sensors = pc.Plant(tank(), 0.5, {"d": 0.4}), pc.Sensors({"x": sensor}, 0.5, seed)
    moves, found = np.random.default_rng(seed).uniform(-1, 1, steps), []
    for u in moves:
        found.append(sensors.read(plant.measurement, ["u"]))
        plant.step({"u": u})
    return sensors, moves, found


def conditioned(moves, readings, delay, noise):
    """The exact answer for x and d, by conditioning the joint normal of the whole run on every reading at once."""
    steps = len(readings) - 1
    mean, factors, rows = np.zeros(2), np.zeros((2, 2 * steps + 2)), []
    factors[:, :2] = np.diag([0.1, 0.5])
    advance = np.array([[DECAY, 1 - DECAY], [0, 1]])
    for k in range(steps + 1):
        rows.append((mean[0], factors[0].copy()))
        if k < steps:
            factors[:, 2 * k + 2 : 2 * k + 4] = np.diag([0.02, 0.01])
            mean, factors = advance @ mean + [(1 - DECAY) * moves[k], 0], advance @ factors
    used = [
        (rows[k - delay], row["x"])
        for k, row in enumerate(readings)
        if np.isfinite(row["x"]) and (k > delay or not delay)
    ]
    slopes, misses = np.array([row[1] for row, _ in used]), np.array([y - row[0] for row, y in used])
    gain = factors @ slopes.T @ np.linalg.inv(slopes @ slopes.T + noise**2 * np.eye(len(used)))
    return mean + gain @ misses, np.sqrt(np.diag(factors @ factors.T - gain @ slopes @ factors.T))


@BOTH
@pytest.mark.parametrize(("delay", "period", "dropout"), [(0, 0, 0), (3, 2, 0.3)])
def test_a_linear_process_gets_the_exact_conditional_distribution(kind, delay, period, dropout):
    sensor = pc.Sensor(noise=0.05, delay=0.5 * delay, period=0.5 * period, dropout=dropout)
    sensors, moves, readings = readings_of_the_tank(sensor, 20)
    errors = {"initial_error": {"x": 0.1}, "process_noise": {"x": 0.02}}
    estimator = kind(tank(), sensors, {"d": pc.Unknown(std=0.5, drift=0.01)}, **errors)
    estimates = [estimator.step(reading) for reading in readings]
    for k in (13, 19):
        mean, std = conditioned(moves, readings[: k + 1], delay, 0.05)
        assert [estimates[k]["x"], estimates[k]["d"]] == pytest.approx(mean, abs=1e-5)
        assert list(estimates[k].std.values()) == pytest.approx(std, rel=1e-4)
    assert all(estimate.ok for estimate in estimates)


@BOTH
def test_the_temperature_alone_gives_a_reactors_rate_constant_and_removes_the_offset(kind):
    real, model = reactor(), reactor()
    real.model.k0 = 9e10
    model = model.with_inputs([model.model.k0])
    goal = pc.Goal({"Tc": pc.Input(280, 320, move_weight=1.0)}, {"A": pc.Track(0.85, 0.1)})
    sensors = pc.Sensors({"T": pc.Sensor(noise=0.01)}, 0.2)
    controller = pc.Controller(model, goal, pc.Settings(sample_time=0.2, horizon=10))
    estimator = kind(model, sensors, {"k0": pc.Unknown(min=0)}, process_noise=1e-5)
    frame = pc.ClosedLoop(pc.Plant(real, 0.2), controller, sensors, estimator).run(40).to_frame()
    assert frame["estimated_k0"].iloc[-2] == pytest.approx(9e10, rel=0.01)
    assert frame["A"].iloc[-1] == pytest.approx(0.85, abs=1e-3)
    assert frame[["failed", "estimator_failed"]].sum().tolist() == [0, 0]


def test_the_moving_horizon_keeps_its_whole_path_within_bounds():
    sensors, _, readings = readings_of_the_tank(pc.Sensor(noise=0.01), 12)
    estimator = pc.MovingHorizonEstimator(tank(), sensors, {"d": pc.Unknown(max=0.3)}, process_noise={"x": 0.05})
    last = [estimator.step(reading) for reading in readings][-1]
    assert last["d"] == pytest.approx(0.3, abs=1e-3) and last["d"] <= 0.3
    assert last["x"] == pytest.approx(readings[-1]["x"], abs=0.02)


def test_a_failed_fit_is_flagged_and_falls_back_on_the_filter(monkeypatch):
    sensors, _, readings = readings_of_the_tank(pc.Sensor(noise=0.01), 5)
    monkeypatch.setitem(moving_horizon.OPTIONS, "max_iter", 0)
    both = [kind(tank(), sensors, {"d": pc.Unknown()}) for kind in (pc.MovingHorizonEstimator, pc.ExtendedKalmanFilter)]
    fallback, filtered = [[estimator.step(reading) for estimator in both] for reading in readings][-1]
    assert not fallback.ok and fallback["d"] == pytest.approx(filtered["d"], rel=1e-5)


@BOTH
def test_a_wild_reading_is_dropped_and_the_estimator_goes_on(kind):
    sensors = pc.Sensors({"T": pc.Sensor(noise=0.1)}, 0.2)
    estimator, plant, estimates = kind(reactor(), sensors), pc.Plant(reactor(), 0.2), []
    for k in range(6):
        estimates.append(estimator.step({**plant.measurement, **({"T": -900.0} if k == 2 else {})}))
        plant.step()
    assert not estimates[2].ok and estimates[-1].ok
    assert estimates[-1]["T"] == pytest.approx(plant.measurement_at(5)["T"], abs=0.1)


def test_a_jump_that_lasts_is_believed():
    estimator = pc.ExtendedKalmanFilter(tank(), pc.Sensors({"x": pc.Sensor()}, 0.5))
    assert [round(estimator.step({"x": x})["x"], 1) for x in (0, 0, 5, 5, 5)] == [0, 0, 0, 5, 5]


def test_a_chance_constraint_holds_as_often_as_it_says():
    """The plant's disturbance really is the random walk that the filter assumes."""
    walk = pc.Schedule(enumerate(np.cumsum(np.random.default_rng(1).normal(0, 0.03, 600))))
    shares = {}
    for probability in (0.5, 0.9):
        goal = tracking(2.0, {"x": pc.Limit(max=1.0, penalty=100.0, probability=probability)}, min=-9.0, max=9.0)
        sensors = pc.Sensors({"x": pc.Sensor(noise=0.05)}, 1.0)
        estimator = pc.ExtendedKalmanFilter(tank(), sensors, {"d": pc.Unknown(0.1, drift=0.03)}, watch=["x"])
        controller = pc.Controller(
            tank(), goal, pc.Settings(sample_time=1.0, horizon=2, degree=1, transcription="single-shooting")
        )
        result = pc.ClosedLoop(pc.Plant(tank(), 1.0, {"d": walk}), controller, sensors, estimator).run(250)
        shares[probability] = (result.trajectory["x"][5:] <= 1).mean()
    assert shares == pytest.approx({0.5: 0.5, 0.9: 0.9}, abs=0.06)


def test_a_probability_needs_a_source_of_uncertainty():
    goal = tracking(limits={"x": pc.Limit(max=1.0, probability=0.9)})
    with pytest.raises(pc.InputError, match=r"limits\.x\.probability: nothing says"):
        pc.Controller(tank(), goal, pc.Settings(sample_time=1.0, horizon=2)).step({"x": 0.0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unknown": {"e": pc.Unknown()}}, 'unknown: there is no input "e"'),
        ({"process_noise": {"y": 1.0}}, 'process_noise: there is no state "y"'),
        ({"initial_error": -1}, "initial_error: -1 is impossible"),
        ({"window": 0}, "window: 0 is out of range"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.MovingHorizonEstimator(tank(), pc.Sensors({"x": pc.Sensor()}, 1.0), **arguments)


@BOTH
def test_the_answer_to_a_large_move_is_no_outlier(kind):
    plant, sensors = pc.Plant(tank(), 0.5), pc.Sensors({"x": pc.Sensor(noise=1e-4)}, 0.5)
    estimator = kind(tank(), sensors, initial_error={"x": 1e-4}, process_noise={"x": 1e-5})
    for u in (0.0, 2.0, -2.0, 0.0):
        assert estimator.step(sensors.read(plant.measurement, ["u"])).ok
        plant.step({"u": u})
