"""A batch on a cooling curve, through the commands' workflows."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import pyocryst as pc

CURVES = {
    "ramp": ({"ramp": [[0, 320], [1500, 316], [3600, 300]]}, lambda t: np.interp(t, [0, 1500, 3600], [320, 316, 300])),
    "cubic": ({"formula": "320 - drop * (t / 3600)**3"}, lambda t: 320 - 20 * (t / 3600) ** 3),
}


def batch(cooling, **changes):
    """Seeds that grow at a rate set by the temperature alone, in so rich a solution that they never stop."""
    document = {
        "material": {
            "solubility": "0.01",
            "growth": "k * (321 - T)",
            "crystal_density": 1500,
            "parameters": {"k": 2e-9, "drop": 20},
        },
        "crystallizer": {"type": "batch"},
        "initial": {"concentration": 0.5, "seeds": {"shape": "normal", "number": 1e8, "mean": 1e-4, "std": 1e-5}},
        "inputs": {"T": cooling},
        "run": {"sample_time": 900, "steps": 4},
    }
    return pc.Case(document, overrides=changes)


@pytest.mark.parametrize(("method", "tolerance"), [("smom", 1e-7), ("monte-carlo", 1e-3)])
@pytest.mark.parametrize("name", CURVES)
def test_the_seeds_grow_by_the_integral_of_the_curve(name, method, tolerance):
    cooling, temperature = CURVES[name]
    frame = batch(cooling, **{"pbe.method": method}).plant().run(4)
    mean = (frame["mu1"] / frame["mu0"]).to_numpy()
    assert mean[-1] - mean[0] == approx(
        quad(lambda t: 2e-9 * (321 - temperature(t)), 0, 3600, points=[1500])[0], rel=tolerance
    )
    assert frame["T"].to_numpy() == approx(temperature(frame["time"].to_numpy()), rel=1e-14)


@pytest.mark.parametrize("name", CURVES)
def test_a_replay_and_a_fit_keep_the_curve(name, tmp_path):
    case = batch(CURVES[name][0])
    frame = case.plant().run(4)
    frame.to_csv(tmp_path / "own.csv", index=False)
    frame[["time", "L43"]].to_csv(tmp_path / "sizes.csv", index=False)
    assert case.with_inputs(tmp_path / "own.csv").to_dict() == case.to_dict()
    guess = case.changed({"material.parameters.k": 3e-9, "fit": {"parameters": ["k"], "starts": 1}})
    for table in ("own.csv", "sizes.csv"):
        assert pc.fit(guess, tmp_path / table).case.material.parameters["k"] == approx(2e-9, rel=1e-4)


def test_a_parameter_of_the_curve_is_not_estimated_in_silence(tmp_path):
    (tmp_path / "sizes.csv").write_text("time,L43\n0,1e-4\n900,1.1e-4\n1800,1.2e-4\n")
    with pytest.raises(pc.InputError, match="drop: the formula of the input T uses drop"):
        pc.fit(batch(CURVES["cubic"][0], fit={"parameters": ["drop"]}), tmp_path / "sizes.csv")


def test_a_horizon_past_the_end_sees_no_impossible_value():
    changes = {"run.steps": 2, "run.sample_time": 600, "coolant.temperature": {"formula": "285 + log(1300 - t)"}}
    run = pc.Run(pc.load_case("single-stage-msmpr", changes | {"control.horizon": 4}), control=True)
    assert run.finish().summary["failed_steps"] == 0


def test_a_new_setpoint_keeps_the_ramp_before_it():
    changes = {"control.type": "pi", "control.track.L43.setpoint": {"ramp": [[0, 2e-4], [1200, 4e-4]]}}
    run = pc.Run(pc.load_case("measured-msmpr", changes), control=True)
    run.step()
    run.step()
    run.set_setpoint("L43", "500 um")
    recorded = run.case.to_dict()["control"]["track"]["L43"]["setpoint"]
    assert np.array(recorded) == approx(np.array([[0, 2e-4], [600, 3e-4], [1200, 5e-4]]))
