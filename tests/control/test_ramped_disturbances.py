"""Controllers and estimators follow a ramp or a curve within a sample."""

import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import pyocryst as pc

FEED = pc.Ramp([(0, 0), (2, 4), (6, 0)])


def integrator(implicit=False):
    """dx/dt = u + feed from zero, and y = x + feed. Holding the feed over a sample would miss x by half its rise."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.y, m.u, m.feed = (pe.Var(m.t, initialize=0) for _ in range(4))
    m.dx = DerivativeVar(m.x)
    m.balance = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + m.feed[t])
    shape = (lambda y: y + y**3 / 100) if implicit else (lambda y: y)
    m.reading = pe.Constraint(m.t, rule=lambda m, t: shape(m.y[t]) == shape(m.x[t] + m.feed[t]))
    m.x[0].fix(0)
    return pc.System(m, [m.u, m.feed])


def controller(system, feed=FEED, uncertain=(), **options):
    goal = pc.Goal({"u": pc.Input(-20, 20)}, {"y": pc.Track(pc.Ramp([(0, 0), (10, 10)]), scale=1)})
    settings = pc.Settings(sample_time=1, horizon=3, compile=False, **options)
    return pc.Controller(system, goal, settings, {"feed": feed}, uncertain)


@pytest.mark.parametrize(
    ("transcription", "implicit"),
    [
        ("radau", False),
        ("legendre", False),
        ("multiple-shooting", False),
        ("single-shooting", False),
        ("multiple-shooting", True),
    ],
)
def test_a_perfect_model_tracks_without_error(transcription, implicit):
    system = integrator(implicit)
    loop = pc.ClosedLoop(pc.Plant(system, 1, {"feed": FEED}), controller(system, transcription=transcription))
    assert loop.run(4).trajectory["y"].tolist() == approx([0, 1, 2, 3, 4], abs=1e-4)


def test_collocation_reads_a_curve_at_its_points_and_a_jump_in_its_own_sample():
    system, feed = integrator(), pc.Curve("t**2 / 2 + 3 * step(t - 2)")
    loop = pc.ClosedLoop(pc.Plant(system, 1, {"feed": feed}), controller(system, feed))
    assert loop.run(4).trajectory["y"].tolist() == approx([0, 1, 2, 3, 4], abs=1e-4)


def test_an_advanced_step_expects_the_ramp():
    system = integrator()
    loop = pc.ClosedLoop(pc.Plant(system, 1, {"feed": FEED}), controller(system, advanced_step=True))
    assert loop.run(4).trajectory["y"].tolist() == approx([0, 1, 2, 3, 4], abs=1e-4)


def test_an_uncertain_disturbance_holds_each_scenario_s_value():
    system = integrator()
    moves = [controller(system, feed, {"feed": [1, 3]}).step({"x": 0})["u"] for feed in (2, pc.Ramp([(0, 2), (1, 9)]))]
    assert moves[1] == approx(moves[0], abs=1e-6)


@pytest.mark.parametrize("kind", [pc.ExtendedKalmanFilter, pc.MovingHorizonEstimator])
def test_an_estimator_that_trusts_its_model_follows_the_ramp(kind):
    system, sensors = integrator(), pc.Sensors({"y": pc.Sensor(100)}, 1)
    estimator = kind(system, sensors, initial_error={"x": 1e-4}, process_noise={"x": 1e-4})
    result = pc.ClosedLoop(pc.Plant(system, 1, {"feed": FEED}), controller(system), sensors, estimator).run(5)
    assert result.observed["estimated_y"].to_numpy() == approx(np.arange(5), abs=1e-4)
    with pytest.raises(pc.InputError, match="already begun"):
        estimator.expect_ramps(["u"])
