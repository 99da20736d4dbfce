"""Antisolvent, evaporation, forms and fed batches, as a case file states them."""

import math
import tomllib

import numpy as np
import pytest
from case_texts import BRINE, DRUG, MILL_LOOP, TWO_FORMS, case_of, simulated

import pyocryst as pc

SEEDS = {"shape": "normal", "number": 1e8, "mean": 1e-4, "std": 1e-5}
SALT = """
[material]
solubility = 0.5
crystal_density = 2000
latent_heat = "2300 kJ/kg"
[crystallizer]
type = "batch"
volume = 0.01
[initial]
temperature = 300
concentration = 0.1
[inputs]
T = 300
[run]
sample_time = 100
steps = 2
"""
"""Nothing crystallizes, so that each balance has a closed form."""
TANKS = {
    "crystallizer": {"type": "msmpr", "stages": 3, "volume": 0.01},
    "feed": {"temperature": 330, "concentration": 0.1},
    "inputs.F_feed": 1e-3,
}


# The values are from a separate integration of the moments with SciPy.
@pytest.mark.parametrize(
    ("text", "row", "expected"),
    [
        (DRUG, 1, {"w": 0.2159407, "volume": 1.216e-3, "c": 0.03957272, "mu0": 1.970321e11, "L43": 232.0571e-6}),
        (DRUG, 2, {"w": 0.3551830, "c": 0.01294552, "mu0": 2.649402e11, "L43": 515.5474e-6}),
        (BRINE, 5, {"c": 0.3698158, "mu0": 3.938794e9, "mu3": 0.1159121, "L43": 679.6177e-6}),
        (TWO_FORMS, 2, {"c": 0.01656847, "mu3_alpha": 0.01815344, "mu3_beta": 2.620172e-4}),
        (TWO_FORMS, 2, {"L43_alpha": 451.026e-6, "L43_beta": 152.2136e-6}),
    ],
    ids=["antisolvent-halfway", "antisolvent", "evaporation", "masses-of-forms", "sizes-of-forms"],
)
def test_a_process_meets_its_reference(text, row, expected):
    case = case_of(text)
    frame = simulated(case)
    assert dict(frame.loc[row, list(expected)]) == pytest.approx(expected, rel=1e-4)
    assert list(frame) == ["time", *case.tables.signal_names()]


def test_a_batch_of_two_forms_ends_at_the_solubility_of_the_stable_one():
    batch = {"crystallizer.type": "batch", "feed": None, "inputs.F_feed": None, "initial.concentration": 0.015}
    method = {"pbe": {"method": "finite-volume", "scheme": "upwind", "classes": 30}, "run.sample_time": "500 h"}
    last = simulated(case_of(TWO_FORMS, batch | method)).iloc[-1]
    assert last.c == pytest.approx(7.644e-6 * 25**2 - 1.165e-4 * 25 + 6.622e-3, rel=1e-3)
    assert last.mu3_alpha < 1e-6 * last.mu3_beta


def test_a_fed_batch_fills_and_mixes():
    fed = {"feed": {"temperature": 300, "concentration": 0.3, "seeds": SEEDS}, "inputs.F_feed": 5e-5}
    last = simulated(case_of(SALT, fed)).iloc[-1]
    assert [last.volume, last.c, last.mu0] == pytest.approx([0.02, 0.2, 5e7], rel=1e-6)


def test_a_heat_duty_cools_when_negative_and_boils_at_a_given_temperature():
    cooled = simulated(case_of(SALT, {"inputs": {"heat_duty": "-2.1 kW"}})).iloc[-1]
    assert cooled["T"] == pytest.approx(300 - 2100 * 200 / (10 * 4200), rel=1e-7)
    boiled = simulated(case_of(SALT, {"inputs.heat_duty": "23 kW"})).iloc[-1]
    assert [boiled.evaporation, boiled.volume, boiled.c] == pytest.approx([0.01, 0.008, 0.125], rel=1e-6)


def test_a_prescribed_jacket_needs_only_a_wall():
    last = simulated(case_of(SALT, {"inputs": {"T_jacket": 280}, "crystallizer.UA": 420})).iloc[-1]
    assert last["T"] == pytest.approx(280 + 20 * math.exp(-2), rel=1e-7)


def test_a_bare_temperature_holds_wherever_no_numbered_one_does_and_a_bare_flow_is_the_last_stage_s():
    steps = {"inputs.T": [[0, 310], [100, 305]], "inputs.T_2": 320, "inputs.evaporation": 0.2, "run.steps": 5}
    last = simulated(case_of(SALT, TANKS | steps)).iloc[-1]
    assert pytest.approx([305, 320, 305]) == [last.T_1, last.T_2, last.T_3]
    assert [last.c_1, last.c_2, last.c_3, last.F_out] == pytest.approx([0.1, 0.1, 0.125, 8e-4], rel=1e-6)


def test_a_tube_s_segments_take_their_own_jacket_temperatures():
    tube = {"type": "tubular", "length": 10, "diameter": 0.04, "U": 500, "cells": 2, "segments": 2}
    inputs = {"F_feed": 1e-3, "T_jacket": 290, "T_jacket_1": 330}
    last = simulated(case_of(SALT, TANKS | {"crystallizer": tube, "inputs": inputs})).iloc[-1]
    transfer_units = 500 * math.pi * 0.04 * 5 / 4200
    assert [last.T_1, last["T"]] == pytest.approx([330, 290 + 40 / (1 + transfer_units)], rel=1e-6)


def test_an_own_input_holds_in_every_stage_unless_one_has_its_own_and_may_be_negative():
    inputs = {"inputs.bias": -1.0, "inputs.bias_2": 3.0, "material.nucleation": "100 * (2 + bias)", "run.steps": 5}
    last = simulated(case_of(SALT, TANKS | inputs)).iloc[-1]
    assert [last.mu0_1, last.mu0_2, last.mu0_3] == pytest.approx([1000, 6000, 7000], rel=1e-5)


def test_a_controller_may_make_an_input_negative():
    control = {"horizon": 2, "track": {"T": {"setpoint": 295}}, "inputs": {"heat_duty": {"scale": "1 kW"}}}
    case = case_of(SALT, {"inputs": {"heat_duty": {"value": 0, "max": 1e4}}, "control": control})
    assert case.controller().step(case.plant().measurement)["heat_duty"] == pytest.approx(-5 * 42000 / 100, rel=1e-3)


def test_an_impurity_in_the_feed_washes_in():
    impure = {"material.impurity": {"distribution": 0.1}, "feed.impurity": [[0, 0.0], [100, "2 g/kg"]]}
    one_tank = {"crystallizer.stages": 1, "inputs.F_feed": 1e-4}
    last = simulated(case_of(SALT, TANKS | impure | one_tank)).iloc[-1]
    assert [last.c_impurity_feed, last.c_impurity] == pytest.approx([0.002, 0.002 * (1 - math.exp(-1))], rel=1e-6)


def test_a_concentration_per_volume_is_that_of_the_liquor_at_its_temperature():
    density = {"material.liquid_density": "1000 - 2 * (T - 250)", "material.impurity": {}}
    case = case_of(SALT, {**density, "initial.concentration": "200 g/L", "initial.impurity": "9 kg/m3"})
    solvent = 900 * (1 - 200 / 2000)  # kg in one m³ of liquor
    initial = case.to_dict()["initial"]
    assert [initial["concentration"], initial["impurity"]] == pytest.approx([200 / solvent, 9 / solvent])
    varied = case_of(SALT, TANKS | {"inputs.c_feed": {"value": 0.1, "max": "0.2 kg/L"}})
    assert varied.to_dict()["inputs"]["c_feed"]["max"] == pytest.approx(200 / 900)


def test_lots_of_one_form_add_up_and_each_form_is_weighed_with_its_own_shape(tmp_path):
    (tmp_path / "lot.csv").write_text("from (um),to (um),volume (%)\n50,60,30\n60,70,40\n70,80,30\n")
    lots = [
        {"form": "alpha", "shape": "normal", "mass": "2 g/L", "mean": 1e-4, "std": 1e-5},
        {"form": "alpha", "shape": "exponential", "mass": "1 g", "mean": 2e-5},
        {"form": "beta", "file": str(tmp_path / "lot.csv"), "mass": "4 g/kg"},
    ]
    case = case_of(
        TWO_FORMS, {"initial.seeds": lots, "initial.seeds.beta.mass": "5 g/kg", "initial.seeds.2.mean": 3e-5}
    )
    first = case.plant().measurement
    assert [1540 * 0.48 * first["mu3_alpha"], 1540 * 0.031 * first["mu3_beta"]] == pytest.approx([3, 5])
    assert case.tables.numbers["initial.seeds.2.mean"] == 3e-5


def test_a_form_can_switch_off_an_inherited_law():
    solids = case_of(TWO_FORMS, {"material.forms.beta.growth": "none"}).material.solids
    assert solids["alpha"].has("growth") and not solids["beta"].has("growth")


@pytest.mark.parametrize("text", [DRUG, BRINE, TWO_FORMS, MILL_LOOP], ids=["drug", "brine", "forms", "loop"])
def test_a_saved_case_reads_back_the_same(text):
    saved = case_of(text).to_toml()
    assert pc.Case(tomllib.loads(saved)).to_toml() == saved


@pytest.mark.parametrize(("text", "size"), [(DRUG, 515.5e-6), (BRINE, 679.6e-6)], ids=["antisolvent", "evaporation"])
def test_the_default_grid_holds_the_crystals(text, size):
    edges = np.array(case_of(text, {"pbe.method": "finite-volume"}).tables.method.grid.edges)
    assert 1.5 * size < edges[-1] < 20 * size


def test_a_run_keeps_the_distribution_of_each_form(tmp_path):
    method = {"pbe": {"method": "finite-volume", "scheme": "upwind", "classes": 20}, "run.steps": 1}
    pc.save_results(pc.Run(case_of(TWO_FORMS, method)).finish(), tmp_path)
    results = pc.load_results(tmp_path)
    last, time = results.trajectory.iloc[-1], 5 * 3600.0
    numbers = {form: found[time].numbers.sum() for form, found in results.distributions_of.items()}
    assert numbers == pytest.approx({"alpha": last.mu0_alpha, "beta": last.mu0_beta})
    assert results.distributions[time].numbers.sum() == pytest.approx(last.mu0)


def test_with_classified_removal_the_distribution_is_the_product_s():
    removal = {"crystallizer.product_removal": "1 + 2 * step(L - 3e-4)", "run.steps": 1}
    results = pc.Run(case_of(BRINE, {"pbe": {"method": "finite-volume", "classes": 30}, **removal})).finish()
    last, time = results.trajectory.iloc[-1], 36000.0
    assert results.distributions[time].numbers.sum() == pytest.approx(last.product_mu0)
    assert results.distributions_of["in-vessel"][time].numbers.sum() == pytest.approx(last.mu0)
    assert last.product_L43 > last.L43


@pytest.mark.parametrize(
    ("text", "overrides", "key", "remedy"),
    [
        (TWO_FORMS, {"initial.seeds.beta.form": "betta"}, "initial.seeds.betta.form", 'did you mean "beta"'),
        (TWO_FORMS, {"initial.seeds.beta.form": None}, "initial.seeds.2.form", "add one of alpha, beta"),
        (TWO_FORMS, {"initial.seeds.beta.mean": 50}, "initial.seeds.beta.mean", '"50 um"'),
        (TWO_FORMS, {"initial.seeds.gamma.mean": 1e-4}, "initial.seeds.gamma.mean", "seeds.alpha.number"),
        (TWO_FORMS, {"material.forms.beta.solubility": None}, "material.forms.beta.solubility", "give a formula"),
        (TWO_FORMS, {"material.forms.beta.latent_heat": 1}, "material.forms.beta.latent_heat", "unknown key"),
        (BRINE, {"initial.seeds.form": "alpha"}, "initial.seeds.form", "add [material.forms.alpha]"),
        (BRINE, {"inputs.stirer": 5, "inputs.stirrer": None}, "inputs.stirer", 'did you mean "stirrer"'),
        (BRINE, {"inputs.evaporaton": 1}, "inputs.evaporaton", 'did you mean "evaporation"'),
        (BRINE, {"inputs.stirrer.unit": None}, "inputs.stirrer.value", "give it an SI one"),
        (BRINE, {"inputs.stirrer.unit": "1/min"}, "inputs.stirrer.unit", 'write "1/s"'),
        (BRINE, {"inputs.T.unit": "K"}, "inputs.T.unit", "remove it"),
        (BRINE, {"material.parameters.stirrer": 1}, "inputs.stirrer", "material.parameters has this name"),
        (BRINE, {"inputs.evaporation": -1}, "inputs.evaporation.value", "0 or more"),
        (BRINE, {"inputs.F_antisolvent": 1e-5}, "inputs.F_antisolvent", "needs material.antisolvent"),
        (BRINE, {"inputs.F_jacket": 1e-5}, "inputs.F_jacket", "jacket_volume"),
        (BRINE, {"inputs.T": None}, "inputs.T", "add T = "),
        (BRINE, {"inputs.T_1": 300}, "inputs.T", "set by T_1"),
        (BRINE, {"inputs.heat_duty": 1e6}, "inputs.evaporation", "remove one of the three"),
        (BRINE, {"inputs.heat_duty": 1e6, "inputs.evaporation": None}, "material.latent_heat", "add it"),
        (BRINE, {"feed.antisolvent_fraction": 0.1}, "feed.antisolvent_fraction", "add material.antisolvent"),
        (BRINE, {"feed.concentration": "3 kg/L"}, "feed.concentration", "no room for solvent"),
        (BRINE, {"coolant.temperature": 280}, "coolant", "remove it"),
        (BRINE, {"crystallizer.fines_removal": "5 * step(cut - L)"}, "crystallizer.fines_removal", "parameters"),
        (BRINE, {"material.liquid_density": "997 kg/m2"}, "material.liquid_density", "use a unit like"),
        (BRINE, {"material.formulas": {"a": "b", "b": "a"}}, "material.formulas.a", "circle"),
        (DRUG, {"crystallizer.volume": None}, "crystallizer.volume", "inputs.F_antisolvent needs it"),
        (DRUG, {"initial.antisolvent_fraction": 20}, "initial.antisolvent_fraction", '"20 %"'),
        (DRUG, {"feed.temperature": 300}, "inputs.F_feed", "add F_feed"),
        (DRUG, {"crystallizer.fines_removal": "1"}, "inputs.F_fines", "add F_fines"),
    ],
    ids=lambda given: given if isinstance(given, str) and "\n" not in given else "",
)
def test_an_impossible_process_is_refused_with_its_key_and_the_remedy(text, overrides, key, remedy):
    with pytest.raises(pc.InputError) as error:
        case_of(text, overrides)
    assert str(error.value).startswith(f"c.toml: {key}: ")
    assert remedy in str(error.value)
