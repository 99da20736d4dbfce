"""Sampled data against exact solutions, a replay of their own inputs, and each other."""

import numpy as np
import pandas as pd
import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

from pyocryst import ComputationError, InputError, Plant, Schedule, System, load_case, sample
from pyocryst.simulation.excitation.experiments import Design, split
from pyocryst.simulation.excitation.pilot import plan_steering
from pyocryst.simulation.excitation.random_steps import Excitation
from pyocryst.simulation.excitation.steering import Bound, Steering
from pyocryst.workflows.sample import Sampler

UNIT = Excitation({"u": (0.0, 1.0), "v": (0.0, 1.0)}, {"u": 0.0, "v": 0.0}, settling=40)
SMALL_TUBE = {"crystallizer.cells": 3, "pbe.classes": 12, "control.horizon": 5}


def lags(**schedules):
    """x follows v and y follows u, each with a time constant of two samples."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.u, m.v, m.x, m.y = (pe.Var(m.t, initialize=0) for _ in range(4))
    m.dx, m.dy = DerivativeVar(m.x), DerivativeVar(m.y)
    m.first = pe.Constraint(m.t, rule=lambda m, t: 2 * m.dx[t] == m.v[t] - m.x[t])
    m.second = pe.Constraint(m.t, rule=lambda m, t: 2 * m.dy[t] == m.u[t] - m.y[t])
    return Plant(System(m, inputs=[m.u, m.v]), 1.0, schedules)


def test_a_preview_is_exact_and_leaves_no_trace():
    plant = lags(v=Schedule([(0, 0), (1.5, 1)]))
    seen = plant.preview({"u": 1.0}, 3)
    assert (seen["time"], seen["y"], seen["x"]) == approx((3, 1 - np.exp(-1.5), 1 - np.exp(-0.75)))
    assert plant.steps == 0 and plant.step()["y"] == 0


def test_a_reset_plant_repeats_itself():
    plant = lags()
    first = plant.step({"u": 1.0})
    plant.step({"v": 1.0})
    plant.reset()
    assert plant.steps == 0 and plant.step({"u": 1.0}) == first


@pytest.mark.parametrize("samples", [1, 2, 49, 300, 1081, 100_000])
def test_experiments_add_up_to_the_samples(samples):
    rows = split(samples, 180)
    assert sum(rows) == samples and 1 <= min(rows) <= max(rows) <= min(180, min(rows) + 1)
    assert len(rows) >= 6 or samples < 150


def test_a_large_table_ends_with_short_start_ups_but_a_small_one_or_a_batch_has_none():
    case = load_case("two-stage-msmpr")
    rows = Sampler(case, 100_000).rows
    assert sum(rows) == 100_000 and rows[-3000:] == [12] * 3000 and min(rows[:-3000]) > 170
    assert min(Sampler(case, 10_000).rows) > 170
    assert min(Sampler(load_case("k2so4-batch"), 100_000).rows) >= 20


def test_short_start_ups_switch_faster_and_sit_on_the_bounds_more():
    plant, design = lags(), Design(UNIT, Steering(), ("u",), 0, short=range(100, 200))
    usual, short = (np.hstack([design.run(plant, first + i, 12).values for i in range(100)]) for first in (0, 100))
    assert (np.diff(short, axis=0) != 0).mean() > 2 * (np.diff(usual, axis=0) != 0).mean()
    assert (short == 1).mean() > 2 * (usual == 1).mean()


def test_levels_mix_short_and_long_holds_small_and_large_steps_and_the_bounds():
    levels = UNIT.levels(np.random.default_rng(0), 50_000)
    u = levels[:, 0]
    changes = np.flatnonzero(np.diff(u))
    lengths, steps = np.diff(changes), np.abs(np.diff(u)[changes])
    assert np.isin(levels, (0, 1)).mean() == approx(0.12, abs=0.02)
    assert (u.min(), u.max()) == (0, 1) and np.histogram(u, 10)[0].min() > 2500
    assert [(lengths < n).mean() for n in (2, 6, 20)] == approx(np.log([2, 6, 20]) / np.log(41), abs=0.03)
    assert (steps < 0.05).mean() > 0.2 and (steps > 0.4).mean() > 0.15
    assert abs(np.corrcoef(levels.T)[0, 1]) < 0.06


@pytest.mark.parametrize("number", [0, 2], ids=["steered", "free"])
def test_row_k_holds_the_input_that_leads_to_the_next_row(number):
    plant = lags()
    design = Design(UNIT, plan_steering(plant, UNIT, [Bound("x", 0.1, 1)]), ("time", "v", "x"), seed=3)
    time, v, x = design.run(plant, number, 100).values.T
    assert time.tolist() == list(range(100)) and v[-1] == v[-2]
    assert x[1:] == approx(v[:-1] + (x[:-1] - v[:-1]) * np.exp(-0.5), abs=1e-7)


@pytest.mark.parametrize(("limit", "side", "thirds"), [(0.08, 1, 2), (0.92, -1, 2), (0.7, 1, 1), (2.0, 1, 0)])
def test_the_more_often_a_limit_is_crossed_the_more_experiments_are_steered(limit, side, thirds):
    plant = lags()
    steering = plan_steering(plant, UNIT, [Bound("x", limit, side)])
    assert steering.thirds == thirds
    if thirds:
        assert [loop.input for loop in steering.loops] == [1]
        x = np.concatenate([Design(UNIT, steering, ("x",), 0).run(plant, 3 * i, 100).values for i in range(5)])
        assert np.median(np.abs(x - limit)) < 0.05 and 0.15 < (x > limit).mean() < 0.85


def test_steering_follows_a_limit_that_steps():
    plant = lags()
    steering = plan_steering(plant, UNIT, [Bound("x", Schedule([(0, 0.2), (50, 0.7)]), 1)])
    x = np.hstack([Design(UNIT, steering, ("x",), 0).run(plant, 3 * i, 100).values for i in range(5)])
    assert (np.median(x[:50]), np.median(x[50:])) == approx((0.2, 0.7), abs=0.04)


@pytest.fixture(scope="module")
def cascade():
    return sample("two-stage-msmpr", 3000)


def test_a_cascade_has_the_columns_of_a_trajectory_and_replays(cascade):
    plant, inputs = load_case("two-stage-msmpr").plant(), ["F_feed", "F_jacket_1", "F_jacket_2"]
    data = cascade[cascade.experiment == 4].drop(columns="experiment").reset_index(drop=True)
    for move in data[inputs].to_dict("records")[:-1]:
        plant.step(move)
    pd.testing.assert_frame_equal(data, plant.to_frame(), rtol=2e-4, atol=1e-30)
    assert len(cascade) == 3000
    assert cascade[inputs].agg(["min", "max"]).to_numpy().tolist() == [[2e-5, 0, 0], [6e-5, 5e-5, 5e-5]]
    assert len(cascade[cascade.time == 0].drop(columns=["experiment", *inputs]).drop_duplicates()) == 1


def test_the_data_cover_the_band_that_free_steps_miss(cascade):
    def in_band(data):
        return ((data[["supersaturation_1", "supersaturation_2"]] - 0.03).abs() < 0.003).all(axis=1).mean()

    free = sample(load_case("two-stage-msmpr", {"control.limits": None}), 3000)
    assert in_band(cascade) > 0.2 and in_band(free) < 0.03


def test_a_tube_records_its_outlet_and_what_control_names():
    case = load_case("tubular", {**SMALL_TUBE, "control.limits.T_2.min": 300.0})
    data = sample(case, 20)
    assert [name for name in data if name[-2:] in ("_1", "_2", "_3")] == ["T_2"] and "d50" in data
    chosen = sample(case, 20, signals=["d50", "c_1"])
    assert list(chosen) == ["experiment", "time", "F_feed", "F_jacket", "d50", "c_1"]
    assert chosen.d50.equals(data.d50)


def test_an_input_without_a_range_follows_the_case():
    case = load_case("single-stage-msmpr", {"coolant.temperature": [[0, 285.0], [3000, 290.0]], "control": None})
    data = sample(case, 60)
    assert data.T_coolant.tolist() == np.where(data.time < 3000, 285, 290).tolist()


def test_a_batch_ends_with_its_run():
    assert sample("k2so4-batch", 63).groupby("experiment").time.max().tolist() == [20 * 90.0] * 3


def test_an_experiment_does_not_depend_on_those_before_it_under_monte_carlo():
    plant = load_case("single-stage-msmpr", {"pbe.method": "monte-carlo", "pbe.particles": 200}).plant()
    design = Design(Excitation({"F_jacket": (0, 1e-5)}, {"F_jacket": 0}, 4), Steering(), ("d50", "c"), 0)
    first, other, again = (design.run(plant, number, 4).values for number in (0, 1, 0))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def undefined_below(kelvin):
    growth = f"kg * S * (1 + 0.01 * log(T - {kelvin}))"
    return load_case("single-stage-msmpr", {"material.growth": growth, "control.limits": None, "control.horizon": 5})


def test_failed_start_ups_are_reported_and_drawn_again():
    with pytest.warns(UserWarning, match=r"\d+ of the start-ups failed.*experiment \d+, the plant failed after"):
        data = sample(undefined_below(303), 150)
    assert len(data) == 150 and data["T"].min() > 303 and np.isfinite(data).all(axis=None)


def test_a_plant_that_mostly_fails_is_an_error(monkeypatch):
    monkeypatch.setattr("pyocryst.simulation.excitation.experiments.ATTEMPTS", 3)  # the integrator is slow to give up
    with pytest.raises(ComputationError, match=r"most experiments fail.*narrow min and max"):
        sample(undefined_below(323), 150)


def test_an_interrupted_run_resumes_to_the_same_bytes(tmp_path):
    case, out = load_case("single-stage-msmpr"), tmp_path / "data.csv"
    frame = sample(case, 200, out=tmp_path / "whole.csv")
    assert pd.read_csv(tmp_path / "whole.csv", dtype=str).map(float).equals(frame.astype(float))

    def interrupt(sampler, after):
        def count(rows):
            if next(calls) == after:
                raise KeyboardInterrupt

        calls = iter(range(1, 99))
        with pytest.raises(KeyboardInterrupt):
            sampler.run(1, out=out, on_rows=count)

    interrupt(Sampler(case, 200), after=4)
    assert not out.exists()
    damaged = min((tmp_path / "data.csv.partial").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    interrupt(Sampler(case, 200, seed=1), after=5)
    interrupt(Sampler(case.changed({"crystallizer.UA": 400.0}), 200), after=5)
    assert Sampler(case, 200).run(1, out=out).resumed == 3
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "whole.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"samples": 1e3}, "samples: .*whole number"), ({"samples": 9, "signals": "L43"}, "signals: .*no list")],
)
def test_arguments_of_the_wrong_type_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sample("two-stage-msmpr", **arguments)
