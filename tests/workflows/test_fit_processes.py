"""Known values come back from simulated experiments on processes beyond cooling."""

import re

import pandas as pd
import pytest
from case_texts import BRINE, DRUG, MILL_LOOP, TWO_FORMS, case_of, simulated

import pyocryst as pc

IMPURE = """
[material]
solubility = "0.1 + 0.002 * (T - 300)"
growth = "kg * S"
parameters.kg = 2e-7
crystal_density = 1400
liquid_density = "1000 - 0.4 * (T - 298.15)"
impurity = { distribution = 0.2, effectiveness = 0.8, adsorption = 100 }
[crystallizer]
type = "batch"
volume = "1 L"
[feed]
temperature = 330
concentration = 0.15
impurity = 0.01
[initial]
concentration = 0.12
impurity = 0.005
seeds = { shape = "normal", number = 1e10, mean = "100 um", std = "10 um" }
[signals]
recovered = "100 * yield"
[inputs]
T = { ramp = [[0, 305], [3600, 295]] }
F_feed = 1e-7
[run]
sample_time = 600
steps = 6
"""
SHORT = {"run.sample_time": 600, "run.steps": 6}


def fitted(text, table, guesses, changes=None):
    """The values that a fit finds from these guesses, and the true ones."""
    truth = case_of(text, changes)
    found = pc.fit(truth.changed(guesses | {"fit.parameters": list(guesses), "fit.starts": 1}), table)
    return found, {key: truth.tables.numbers[key] for key in guesses}


def experiments(text, starts, columns, changes=None):
    runs = [simulated(case_of(text, (changes or {}) | start))[["time", *columns]] for start in starts]
    return pd.concat(runs, keys=range(len(runs)), names=["run"]).reset_index(0)


def test_an_antisolvent_batch_starts_from_its_measured_composition_and_volume_and_has_its_own_yield():
    own = SHORT | {"signals.recovered": "yield"}
    starts = [{}, {"initial.antisolvent_fraction": 0.1, "crystallizer.volume": 1.3e-3, "initial.concentration": 0.04}]
    table = experiments(DRUG, starts, ["c", "w", "volume", "recovered"], own)
    found, truth = fitted(DRUG, table, {"material.antisolvent.density": 900, "initial.seeds.number": 1e11}, own)
    assert found.values == pytest.approx(truth, rel=1e-4)
    assert max(found.training.rmse.values()) < 1e-5


def test_the_yield_of_a_closed_batch_counts_from_each_experiment_s_own_concentration():
    closed = {"feed": None, "inputs.F_feed": None, "material.liquid_density": 1000}
    table = experiments(IMPURE, [{}, {"initial.concentration": 0.14}], ["c", "recovered"], closed)
    guesses = {"material.parameters.kg": 1e-7, "material.liquid_density": 900}
    found, truth = fitted(IMPURE, table, guesses, closed)
    assert list(found.values.values()) == pytest.approx(list(truth.values()), rel=1e-4)
    assert found.training.rmse["recovered"] < 1e-4


def test_a_fed_batch_is_taken_up_midway_with_the_impurity_that_its_crystals_hold():
    steady = {"inputs.T": 300, "material.liquid_density": "1000 - 4 * (T - 298.15)"}
    columns = ["time", "c", "c_impurity", "volume", "purity", "mu0", "mu1", "mu2", "mu3"]
    table = simulated(case_of(IMPURE, steady))[2:][columns]
    guesses = {"material.impurity.distribution": 0.1, "material.impurity.effectiveness": 0.5, "feed.impurity": 0.02}
    found, truth = fitted(IMPURE, table, guesses, steady)
    assert found.values == pytest.approx(truth, rel=1e-4)


def test_a_boiling_vessel_gives_its_latent_heat_and_an_input_of_its_own():
    boiling = {"inputs.evaporation": None, "inputs.heat_duty": "1.2 MW", "material.latent_heat": 2.37e6}
    boiling |= {"run.sample_time": 1800}
    table = simulated(case_of(BRINE, boiling))[["time", "c", "mu0", "evaporation"]]
    found, truth = fitted(BRINE, table, {"material.latent_heat": 2.6e6, "inputs.stirrer.value": 4}, boiling)
    assert found.values == pytest.approx(truth, rel=1e-4)
    assert not any("no column for stirrer" in warning for warning in found.warnings)
    with pytest.raises(pc.InputError, match='gives this input in its column "stirrer"; remove that column'):
        fitted(BRINE, table.assign(stirrer=5), {"inputs.stirrer.value": 4}, boiling)


def test_by_default_each_form_s_rate_constants_are_fitted_from_that_form_s_own_start():
    starts = [{}, {"initial.seeds.beta.number": 5e9, "initial.seeds.alpha.mean": 80e-6}]
    columns = ["c", *(f"{name}_{form}" for name in ("mu0", "mu1", "mu2", "mu3") for form in ("alpha", "beta"))]
    guesses = {"material.forms.alpha.parameters.kg": 2e-7, "material.forms.beta.parameters.kg": 1e-8}
    found = pc.fit(
        case_of(TWO_FORMS, SHORT | guesses | {"fit.starts": 1}), experiments(TWO_FORMS, starts, columns, SHORT)
    )
    assert found.values == pytest.approx(dict(zip(guesses, (1e-7, 2e-8), strict=True)), rel=1e-4)


def test_forms_start_from_a_measured_share_and_a_total():
    starts = [{}, {"initial.seeds.beta.number": 5e9, "initial.seeds.alpha.number": 3e9}]
    table = experiments(TWO_FORMS, starts, ["c", "fraction_beta", "mu3"], SHORT)
    found, truth = fitted(TWO_FORMS, table, {"material.forms.beta.parameters.kg": 1e-8}, SHORT)
    assert found.values == pytest.approx(truth, rel=1e-4)


def test_a_form_s_activation_energy_and_a_lot_of_its_seeds_in_the_feed():
    lots = [{"form": form, "shape": "normal", "number": 1e9, "mean": 5e-5, "std": 5e-6} for form in ("alpha", "beta")]
    changes = SHORT | {"feed.seeds": lots, "initial": None, "inputs.T": {"ramp": [[0, 308], [3600, 293]]}}
    changes |= {"material.forms.beta.growth": "kg * exp(-E / T) * (S_ratio - 1)"}
    changes |= {"material.forms.beta.parameters": {"kg": 4e-4, "E": 3000}}
    table = simulated(case_of(TWO_FORMS, changes))[["time", "mu3_beta", "L43_beta"]]
    factor, energy = (f"material.forms.beta.parameters.{name}" for name in ("kg", "E"))
    free = {factor: {"arrhenius": "E"}, "feed.seeds.beta.mean": {"max": "0.2 mm"}}
    guesses = {energy: 3200, "feed.seeds.beta.mean": 4e-5, "fit": {"parameters": free, "starts": 1, "initial": "case"}}
    found = pc.fit(case_of(TWO_FORMS, changes | guesses), table)
    assert found.values == pytest.approx({factor: 4e-4, energy: 3000, "feed.seeds.beta.mean": 5e-5}, rel=1e-3)
    assert found.case.to_dict()["feed"]["seeds"][1]["mean"] == found.values["feed.seeds.beta.mean"]


def test_a_named_unit_s_volume_and_a_split_come_back_from_a_flowsheet():
    small = {"run.sample_time": 600, "run.steps": 4, "pbe.classes": 12, "fit.initial": "case"}
    table = simulated(case_of(MILL_LOOP, small))[["time", "c_tank", "L43", "L43_mill"]]
    found, truth = fitted(MILL_LOOP, table, {"units.tank.volume": 0.03, "units.screen.fraction": 0.3}, small)
    assert found.values == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (TWO_FORMS, {"fit.parameters": ["kg"]}, 'did you mean "material.forms.alpha.parameters.kg"'),
        (TWO_FORMS, {"fit.parameters": ["material.forms.beta.crystal_density"]}, "the case gives no single number"),
        (IMPURE, {"fit.parameters": ["T"]}, "fit.parameters.T: it is the input T, which varies"),
        (BRINE, {"fit.parameters": ["stirrer", "inputs.stirrer"]}, "this is the same key as stirrer"),
        (DRUG, {"fit.parameters.material.antisolvent.density.max": "1 L"}, "material.antisolvent.density.max: "),
        (DRUG, {"fit.columns.c.unit": "g/L", "fit.parameters": ["T"]}, "the density of this liquid varies"),
        (
            MILL_LOOP,
            {"units.mill.fragments": 3, "pbe.classes": 8, "fit.parameters": ["kg", "units.mill.fragments"]},
            "fit.parameters.units.mill.fragments: this changes the form of the equations",
        ),
    ],
    ids=range(7),
)
def test_what_cannot_be_fitted_is_refused_by_name(text, changes, message):
    with pytest.raises(pc.InputError, match=re.escape(message)):
        pc.fit(case_of(text, changes), pd.DataFrame({"t (s)": [0, 1, 2, 3], "c": [0.1, 0.09, 0.08, 0.07]}))
