import json

import numpy as np
import pandas as pd
import pytest
import tomli_w

import pyocryst as pc
from pyocryst.workflows.campaign import sampled_plants

CASE, COOLANT = "single-stage-msmpr", {"coolant.temperature": [282, "14.85 degC"]}
SENSORS = {
    "T": {"noise": "0.02 K"},
    "T_jacket": {},
    "c": {"noise": "0.1 g/kg"},
    "L43": {"noise": "1 %", "delay": "20 min"},
}
PI = {"control.type": "pi", "control.pi.F_jacket": {"signal": "supersaturation", "gain": "200 mL/s"}}


def run(overrides, plant, steps):
    case = pc.load_case(CASE, {"control.horizon": 10, **overrides})
    return case.loop(plant=case.as_plant(plant)).run(steps)


@pytest.mark.parametrize(
    ("kind", "key", "real"),
    [
        ("ekf", "material.parameters.kg", 1.4e-6),
        ("mhe", "coolant.temperature", 282.0),
        ("ekf", "crystallizer.UA", 400.0),
    ],
)
def test_an_estimator_finds_what_differs_in_the_plant(kind, key, real):
    chosen = {"sensors": SENSORS, "estimator": {"type": kind, "window": 4, "unknown": [key], "process_noise": 1e-5}}
    result = run(chosen, {key: real}, 25)
    name = key.removeprefix("material.parameters.")
    found, std = (result.observed[f"{what}_{name}"] for what in ("estimated", "std"))
    assert abs(found.iloc[-1] - real) < 3 * std.iloc[-1] < abs(found.iloc[0] - real)
    assert not result.failed_steps and not result.observed["estimator_failed"].any()


def test_the_tree_holds_a_limit_that_nominal_control_breaks():
    plant = {"coolant.temperature": 282.6}
    nominal, robust = (run(chosen, plant, 15) for chosen in ({}, {"control.uncertain": COOLANT}))
    assert robust.violation_percent < 0.01 < 0.1 < nominal.violation_percent


def test_each_scenario_is_the_case_with_that_value():
    """A seed's size sets six constants, and the feed's temperature its saturated concentration too."""
    values = {"feed.seeds.mean": 150e-6, "feed.temperature": 321.0}
    case = pc.load_case(CASE, {"control.horizon": 2, "control.uncertain": {key: [x] for key, x in values.items()}})
    controller = case.controller()
    same_start = {
        "initial": {"temperature": 323.15, "seeds": {"shape": "normal", "number": 1e8, "mean": 1e-4, "std": 1e-5}}
    }
    expected = (
        case.changed({**values, **same_start, "initial.concentration": case.plant().measurement["c"]}).plant().run(3)
    )
    found = pc.Plant(controller.system, case.sample_time, {**case.schedules, **controller.scenarios[-1]}).run(3)
    assert len(controller.scenarios) == 4
    assert found[["L43", "T", "c"]].to_numpy() == pytest.approx(expected[["L43", "T", "c"]].to_numpy(), rel=1e-7)


def test_a_fits_interval_is_read_from_beside_the_case_and_written_out(tmp_path):
    (tmp_path / "fit").mkdir()
    (tmp_path / "fit" / "summary.json").write_text(
        json.dumps({"parameters": {"kg": {"value": 6e-5, "low": 5e-5, "high": 7e-5}}})
    )
    text = (
        pc.load_case(CASE)
        .to_toml()
        .replace("[control.uncertain]\n", '[control.uncertain]\nmaterial.parameters.kg = "fit"\n')
    )
    (tmp_path / "case.toml").write_text(text)
    written = pc.load_case(tmp_path / "case.toml").to_toml()
    assert tomli_w.dumps({"material.parameters.kg": [5e-5, 7e-5]}) in written


def test_an_entangled_parameter_gets_its_interval_with_the_other_held(tmp_path):
    fitted = {"kg": {"value": 2e-6, "low": 2e-8, "high": 2e-4}, "slope": {"value": 1, "low": 0, "high": 2}}
    correlations = {"kg": {"kg": 1, "slope": 0.9998}, "slope": {"kg": 0.9998, "slope": 1}}
    (tmp_path / "summary.json").write_text(json.dumps({"parameters": fitted, "correlations": correlations}))
    with pytest.warns(UserWarning, match="kg trades off"):
        case = pc.load_case(CASE, {"control.uncertain.kg": str(tmp_path)})
    factor = 100 ** np.sqrt(1 - 0.9998**2)
    assert case.tables.control.uncertain["kg"] == pytest.approx([2e-6 / factor, 2e-6 * factor])


def test_a_plant_keeps_the_controllers_default_grid():
    case = pc.load_case(CASE, {"pbe.method": "finite-volume"})
    change = {"material.parameters.kg": 1e-5}
    assert (
        case.as_plant(change).tables.method.grid == case.tables.method.grid != case.changed(change).tables.method.grid
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sensors.l43": {}}, 'sensors.l43: unknown signal; did you mean "L43"'),
        ({"sensors.d50": {}}, "sensors.d50: this case has no such signal"),
        ({"sensors.T.noise": "1 um"}, "sensors.T.noise: .*temperature"),
        ({"sensors.T.dropout": 1}, "sensors.T.dropout: .*below 1"),
        ({"sensors.F_feed": {}}, "sensors.F_feed: the controller moves"),
        ({"sensors.T.delay": 600, "estimator.type": "none"}, "sensors.T.delay: NMPC needs an estimator"),
        ({"sensors.T": {}, "estimator.type": "none"}, "sensors: NMPC needs c_1"),
        ({"estimator.unknown.kq": {}}, "estimator.unknown.kq: the process has no single number"),
        ({"estimator.unknown.F_feed": {}}, "estimator.unknown.F_feed: the controller moves"),
        ({"estimator.unknown.kg.max": 1e-9}, "estimator.unknown.kg"),
        ({"control.uncertain.coolant.temperature": 282}, r"uncertain.coolant.temperature: .*\[low, high\]"),
        ({"control.uncertain.coolant.temperature": [9, 15]}, 'uncertain.coolant.temperature: 9 K .*"9 degC"'),
        ({"control.uncertain.coolant.temprature": [282]}, 'did you mean "coolant.temperature"'),
        ({"control.uncertain.kg": "nowhere"}, "uncertain.kg: there is no fit at"),
        ({"control.uncertain": COOLANT, "control.robust_horizon": 5}, "3 scenarios .* 243 paths"),
        ({"control.uncertain.initial.temperature": [320], "initial.temperature": 322}, "do not depend on it"),
        ({"control.uncertain.kg": [5e-5], "estimator.unknown": ["kg"]}, "only one of the two"),
        ({"control.limits.supersaturation.probability": 0.95}, "probability: nothing says"),
        ({"control.limits.supersaturation.probability": 95}, "probability: 95 is out of range"),
        ({"control.type": "pi"}, "control.pi: there is no loop"),
        ({**PI, "sensors.T": {}}, "control.pi.F_jacket.signal: supersaturation is not measured"),
        ({**PI, "control.pi.F_jacket.gain": "3 K"}, "control.pi.F_jacket.gain"),
    ],
)
def test_a_mistake_names_its_key(overrides, message):
    with pytest.raises(pc.InputError, match=f"^{CASE}: .*{message}"):
        pc.load_case(CASE, overrides).loop()


def test_a_campaign_has_one_plant_in_each_slice_of_a_range():
    plants = sampled_plants(pc.load_case(CASE, {"control.uncertain": COOLANT, "campaign.plants": 6}))
    assert sorted(int(plant["coolant.temperature"]) for plant in plants) == [282, 283, 284, 285, 286, 287]


def test_a_campaigns_runs_are_those_of_its_plants_on_any_number_of_workers():
    chosen = {**PI, "run.steps": 5, "sensors.supersaturation.noise": 1e-3, "campaign": {"plants": 3, "vary": COOLANT}}
    case = pc.load_case(CASE, chosen)
    here, there = (pc.campaign(case, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(here.trajectories, there.trajectories, check_exact=True)
    alone = [case.loop(plant=case.changed(values)).run(5) for values in sampled_plants(case)]
    assert here.runs["cost"].tolist() == [result.cost for result in alone]
    assert (
        here.envelope()["L43_max"].tolist() == np.max([result.trajectory["L43"] for result in alone], axis=0).tolist()
    )


def test_a_campaign_that_starts_here_can_move_to_workers(monkeypatch):
    monkeypatch.setattr("pyocryst.simulation.workers.WORTH_WORKERS", 0)
    case = pc.load_case(CASE, {"run.steps": 1, "control.horizon": 2, "campaign": {"plants": 3, "vary": COOLANT}})
    case.controller()
    assert pc.campaign(case).runs["status"].tolist() == ["completed"] * 3


def test_an_interrupted_campaign_keeps_its_finished_runs():
    def interrupt():
        raise KeyboardInterrupt

    result = pc.campaign(pc.load_case(CASE, {**PI, "run.steps": 2, "campaign.vary": COOLANT}), on_run=interrupt)
    assert result.interrupted and len(result.runs) == 1
