"""Ramps and formulas of time in a case file."""

import copy
import tomllib

import pytest

import pyocryst as pc

COOLING = {"ramp": [[0, "50 degC"], ["1 h", "20 degC"]]}
BATCH = {
    "material": {"solubility": "0.1 + 0.002 * (T - 290)", "crystal_density": 1500, "parameters": {"drop": 20}},
    "crystallizer": {"type": "batch"},
    "initial": {"concentration": 0.15},
    "inputs": {"T": {"value": 320, "min": 280, "max": 330}},
    "run": {"sample_time": 600, "steps": 6},
}


@pytest.mark.parametrize("entry", [COOLING, {"value": COOLING}, {**COOLING, "min": 280}])
def test_a_ramp_takes_units_in_each_form_of_an_input(entry):
    ramp = pc.Case(BATCH | {"inputs": {"T": entry}}).schedules["T"]
    assert [ramp(t) for t in (0, 900, 3600, 5000)] == pytest.approx([323.15, 315.65, 293.15, 293.15])


@pytest.mark.parametrize(
    "text", ['inputs.T={formula="300+t/600"}', "inputs.T.formula=300+t/600", 'inputs.T.value={formula="300+t/600"}']
)
def test_an_override_keeps_the_range(text):
    case = pc.Case(BATCH, overrides=[text])
    assert case.to_dict()["inputs"]["T"] == {"value": {"formula": "300+t/600"}, "min": 280, "max": 330}


def test_a_short_form_can_be_overridden():
    case = pc.Case(BATCH | {"inputs": {"T": COOLING}})
    assert case.changed(["inputs.T=300"]).schedules["T"] == 300
    assert case.changed(["inputs.T.min=290"]).schedules["T"](1800) == pytest.approx(308.15)


def test_they_survive_case_toml_and_the_way_to_a_worker():
    changes = {
        "feed.temperature": {"ramp": [[0, 323], [100, 321]]},
        "feed.concentration": {"formula": "0.2 - 1e-6 * t"},
        "coolant.temperature": {"formula": "290 + sin(t / 50)"},
        "control.track.L43.setpoint": {"ramp": [[0, "500 um"], [100, "600 um"]]},
        "control.limits.T.min": {"formula": "300 - t / 1000"},
    }
    case = pc.load_case("single-stage-msmpr", changes)
    again = pc.Case(tomllib.loads(case.to_toml()))
    assert again.to_dict() == case.to_dict()
    schedules = copy.deepcopy(again.schedules)
    assert [schedules[name](50) for name in ("T_feed", "c_feed", "T_coolant")] == pytest.approx(
        [322, 0.19995, 290.8415]
    )


def test_a_formula_follows_the_parameters_of_the_material():
    case = pc.Case(BATCH | {"inputs": {"T": {"formula": "320 - drop * (t / 3600)**3"}}})
    assert case.schedules["T"](1800) == 317.5
    assert case.changed({"material.parameters.drop": 8}).schedules["T"](1800) == 319


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"formula": "50 - t / 120"}, r"inputs.T.value.formula: at t = 3600 s, 20 K is colder"),
        ({"formula": "320 - t"}, r"inputs.T.value.formula: at t = 3600 s, -3280.0 is impossible"),
        ({"formula": "320 + log(1800 - t)"}, r"inputs.T.value.formula: it has no finite value at t = 1800 s"),
        ({"formula": "320 + 20 * sin(t / 600)"}, r"inputs.T.value: 340 is outside min and max"),
        ({"formula": "320 - S"}, r'inputs.T.value.formula: unknown name "S"'),
        ({"formula": 320}, r"inputs.T.value.formula: expected a formula"),
        ({"ramp": [[0, 50], [600, 20]]}, r"inputs.T.value.ramp: 50 K is colder"),
        ({"ramp": [[600, 320], [0, 300]]}, r"inputs.T.value.ramp: time 0 follows 600"),
        ({"ramp": 300}, r"inputs.T.value.ramp: a ramp is a list of pairs"),
        ({"rampe": []}, r'inputs.T.value.rampe: unknown key; did you mean "ramp"'),
        ({"formula": "300", **COOLING}, r"inputs.T.value: give either"),
    ],
)
def test_an_impossible_one_is_refused_with_its_key(value, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Case(BATCH, overrides={"inputs.T.value": value})


def test_limits_that_cross_during_the_run_are_refused():
    case = pc.load_case("single-stage-msmpr", {"control.limits.T": {"min": {"formula": "290 + t / 99"}, "max": 320}})
    with pytest.raises(pc.InputError, match=r"control.limits.T.min: it is above max at t = 3000 s"):
        case.check_control()


def test_the_sample_time_is_constant():
    with pytest.raises(pc.InputError, match=r"run.sample_time: .* give one value"):
        pc.Case(BATCH, overrides={"run.sample_time": COOLING})
