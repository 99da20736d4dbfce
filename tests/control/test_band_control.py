"""The trust region, the tree and chance constraints, on a surrogate whose band is written down."""

from dataclasses import replace

import numpy as np
import pytest
from flowsheets import pounce
from scipy.stats import norm

import pyocryst as pc
from pyocryst.control.surrogate import trust_region
from pyocryst.networks.network import Dense, Join, Network
from pyocryst.surrogates.bands.held_out_errors import LEVELS, Bands
from pyocryst.surrogates.data.records import Record, Records
from pyocryst.surrogates.surrogate import Signal

U, Y = Signal("u", None, -2.0, 2.0, 0.0, 1.0), Signal("y", None, -3.0, 3.0, 0.0, 1.0)
Z = norm.ppf(0.95)


def model(curve=0.0):
    """y+ = 0.5 y + 0.5 u, with a 90% band from 0.2 w below to 0.1 w above, where w = sqrt(1 + curve u²)."""
    nodes = (
        Dense(0, np.array([[0.5], [0.5]]), np.zeros(1)),
        Join("multiply", (0, 0)),
        Dense(2, np.array([[0.0], [curve]]), np.ones(1), "sqrt"),
        Dense(3, np.array([[0.2, 0.1]]), np.zeros(2)),
    )
    tails = np.tile(norm.ppf(LEVELS)[:, None] / Z, (2, 1, 1))
    bands = Bands("bll", 0.9, 1000, np.array([0.3]), tails, np.array([0.5]), np.array([1.0]))
    return pc.Surrogate("narx", (U,), (Y,), 1.0, 0, 0, Network(2, nodes, {"next": 1, "spread": 4}), bands=bands)


def controller(surrogate, setpoint=1.8, limit=None, uncertain=(), **settings):
    limits = {"y": limit} if limit else {}
    goal = pc.Goal({"u": pc.Input(-2, 2, scale=1, move_weight=1e-3)}, {"y": pc.Track(setpoint, 1)}, limits=limits)
    return pc.Controller(surrogate, goal, pc.Settings(sample_time=1.0, horizon=5, **settings), None, uncertain)


def run(control, steps=15, noise=0.0):
    y, random = [0.0], np.random.default_rng(0)
    for _ in range(steps):
        move = control.step({"y": y[-1]})
        assert move.ok
        y.append(0.5 * y[-1] + 0.5 * move["u"] + random.normal(0, noise))
    return np.array(y)


@pytest.mark.parametrize(
    "settings", [{}, {"network": "reduced-space"}, {"network": "full-space"}, {"advanced_step": True}]
)
def test_the_trust_region_stops_where_the_band_has_doubled(settings):
    assert run(controller(model(3.0), trust_region=2, **settings))[-1] == pytest.approx(1, abs=1e-3)
    assert run(controller(model(3.0), **settings))[-1] == pytest.approx(1.8, abs=1e-3)


def test_large_bands_are_solved_as_matrices_and_written_as_their_tangent(monkeypatch):
    monkeypatch.setattr(trust_region, "MAX_WEIGHTS", 0)
    control = controller(model(3.0), trust_region=2)
    assert run(control)[-1] == pytest.approx(1, abs=1e-3)
    block = control.model.width[2]
    assert block.slope[1, 0].value == pytest.approx(1.5, abs=1e-3)  # of sqrt(1 + 3 u²) at 1
    assert block.result[0].slack() == pytest.approx(0, abs=1e-9)
    with pytest.raises(pc.InputError, match='need the network "matrix"'):
        controller(model(3.0), trust_region=2, network="full-space")


def test_another_solver_keeps_the_trust_region():
    assert controller(model(3.0), trust_region=2, solver=pounce()).step({"y": 0.0})["u"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("setpoint", "limit", "rest"), [(1.8, {"max": 1}, 0.9), (-1.8, {"min": -1}, -0.8)])
def test_the_tree_keeps_each_edge_within_the_limit(setpoint, limit, rest):
    control = controller(model(), setpoint, pc.Limit(**limit), {"bands": [-1, 1]})
    assert run(control)[-1] == pytest.approx(rest, abs=1e-4)
    shifts = [[shift.value for shift in control.model.component(f"path_{i}").shift.values()] for i in range(3)]
    growing = [0.15 * (2 - 0.5**k) for k in range(1, 5)]
    assert np.array(shifts) == pytest.approx(np.array([[0] * 5, [-0.2, *np.negative(growing)], [0.1, *growing]]))


@pytest.mark.parametrize(("setpoint", "limit", "spread"), [(1.8, {"max": 1}, -0.1), (-1.8, {"min": -1}, 0.2)])
@pytest.mark.parametrize("probability", [0.8, 0.9999])
def test_a_chance_constraint_backs_off_by_its_quantile(setpoint, limit, spread, probability):
    control = controller(model(), setpoint, pc.Limit(**limit, probability=probability), bias_gain=0)
    assert run(control)[-1] == pytest.approx(np.sign(setpoint) + spread * norm.ppf(probability) / Z, abs=1e-4)


def test_a_chance_constraint_holds_that_often_on_a_noisy_plant():
    held = [run(controller(model(), limit=pc.Limit(max=1, probability=p)), 250, 0.1 / Z) <= 1 for p in (None, 0.95)]
    assert held[0].mean() == pytest.approx(0.5, abs=0.07)
    assert held[1].mean() == pytest.approx(0.95, abs=0.03)


def test_a_gaussian_process_controls_and_stays_near_its_data():
    random = np.random.default_rng(0)
    u = np.append(random.uniform(-1, 0.5, 60), 2.0)[:, None]  # the last input widens the range, but shows nothing
    y = np.zeros_like(u)
    for k in range(60):
        y[k + 1] = 0.5 * y[k] + 0.5 * np.sin(u[k]) + random.normal(0, 0.002)
    process = pc.train(Records((Record(u, y),), {"u": None}, {"y": None}, 1.0), pc.Training("gp", lag=0))
    free, held = (controller(process, 0.4, trust_region=t).step({"y": -0.3})["u"] for t in (None, 2))
    widths = [process.spread(np.array([-0.3, move])).sum() / process.bands.usual[0] for move in (free, held)]
    assert widths[0] > 3 and widths[1] == pytest.approx(2, abs=1e-3)
    assert controller(process, 0.4, network="full-space").step({"y": -0.3})["u"] == pytest.approx(free, abs=1e-5)
    with pytest.raises(pc.InputError, match='need the network "matrix"'):
        controller(process, trust_region=2, network="full-space")


def test_a_surrogate_without_bands_is_refused():
    plain = replace(model(), bands=None)
    for arguments in ({"trust_region": 2}, {"uncertain": {"bands": [-1, 1]}}):
        with pytest.raises(pc.InputError, match="has no bands; train it with --uncertainty"):
            controller(plain, **arguments)
    with pytest.raises(pc.InputError, match="a surrogate with bands"):
        run(controller(plain, limit=pc.Limit(max=1, probability=0.9)))


def test_a_case_takes_true_for_both_edges():
    def uncertain(given):
        return pc.load_case("single-stage-msmpr", {"control.uncertain.bands": given}).tables.control.uncertain

    assert uncertain(True) == {"bands": [-1, 1]} and uncertain(False) == {}
    with pytest.raises(pc.InputError, match="write true"):
        uncertain(["low", "high"])
