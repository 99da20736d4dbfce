"""[signals], and the unit of every input and column."""

import math

import pytest
from case_texts import BRINE, DRUG, MILL_LOOP, TWO_FORMS, case_of, simulated
from scipy import stats

import pyocryst as pc

SIGNALS = {
    "production": {"formula": "F_out * magma_density", "unit": "kg/s"},
    "per_turn": "production / stirrer * conversion",
    "conversion": "yield",
    "speed": {"formula": "G", "unit": "m/s"},
    "mean": {"formula": "mu1 / mu0", "unit": "m"},
}
GRID = {"method": "finite-volume", "scheme": "upwind", "spacing": "uniform", "classes": 60, "max_size": 6e-4}


def test_a_signal_may_use_columns_inputs_and_other_signals():
    case = case_of(BRINE, {"signals": SIGNALS})
    frame = simulated(case)
    last, supplied = frame.iloc[-1], 0.7874 * 0.27000254
    assert list(frame)[-5:] == list(SIGNALS) and list(frame) == ["time", *case.tables.signal_names()]
    assert last.production == pytest.approx(supplied - (0.7874 - 0.441692) * last.c, rel=1e-4)
    assert last.conversion == pytest.approx(last.production / supplied, rel=1e-4)
    assert last.per_turn == pytest.approx(last.production / 5 * last.conversion)
    assert last.speed == pytest.approx(2e-5 * last.supersaturation, rel=1e-4)


def test_a_parameter_hides_a_column_of_its_name_and_named_formulas_are_at_hand():
    signals = {"a": "volume", "b": "volume_1", "solubility": "cubic"}
    last = simulated(case_of(DRUG, {"material.parameters.volume": 7, "signals": signals})).iloc[-1]
    cubic = 33.089 - 167.04 * last.w + 337.16 * last.w**2 - 274.55 * last.w**3
    assert [last.a, last.b, last.solubility] == pytest.approx([7, 1.432e-3, cubic])


def test_the_mass_below_a_size_is_a_column_wherever_a_table_names_it():
    limits = {"mass_below(150 um)": {"max": "10 %"}, "magma_density": {"max": "50 g/L"}}
    overrides = {"pbe": GRID, "control.limits": limits, "sensors.yield": {}, "sensors.mass_below(0.00016).noise": 0.01}
    case = case_of(DRUG, overrides)
    first, seeds = case.plant().measurement, stats.norm(150e-6, 20e-6)
    cubes = [seeds.expect(lambda size: (size / 1e-4) ** 3, lb=0, ub=end) for end in (150e-6, 160e-6, 4e-4)]
    found = [first["mass_below(150 um)"], first["mass_below(0.00016)"]]
    assert found == pytest.approx([cubes[0] / cubes[2], cubes[1] / cubes[2]], abs=0.01)
    assert [first["magma_density"], first["yield"]] == pytest.approx([1273 * 6.25e-4 * first["mu3"], 0])
    assert case.to_dict()["control"]["limits"]["magma_density"] == {"max": pytest.approx(50)}


def test_a_signal_may_join_the_units_of_a_flowsheet():
    signals = {"coarse": "1 - mass_below_screen_side(1) / 2", "ratio": "magma_density_tank / magma_density"}
    first = case_of(MILL_LOOP, {"signals": signals}).plant().measurement
    assert [first["coarse"], first["ratio"]] == pytest.approx([0.5, first["mu3_tank"] / first["mu3"]])


def test_a_controller_tracks_a_signal_with_an_input_of_the_user_s_own():
    overrides = {
        "signals.mean": SIGNALS["mean"],
        "inputs.stirrer": {"value": 5, "min": "60 /min", "max": 20, "unit": "1/s"},
        "control": {"horizon": 6, "track": {"mean": {"setpoint": "150 um"}}, "inputs": {"stirrer": {"move_weight": 1}}},
        "run": {"sample_time": "30 min", "steps": 20},
    }
    results = pc.Run(case_of(BRINE, overrides), control=True).finish()
    assert results.summary["failed_steps"] == 0
    assert results.trajectory["mean"].iloc[-1] == pytest.approx(150e-6, rel=0.03)
    panels = {axes.get_ylabel(): axes for axes in pc.plot_results(results).axes}
    assert panels["mean (µm)"].lines[-1].get_ydata()[0] == pytest.approx(150) and "stirrer (1/s)" in panels


def test_every_name_has_its_unit():
    forms, loop, own = case_of(TWO_FORMS), case_of(MILL_LOOP), case_of(BRINE, {"signals": SIGNALS})
    assert [forms.unit_of(x) for x in ("L43_alpha", "mu0_beta_1", "fraction_beta")] == ["m", "m**-3", ""]
    assert [loop.unit_of(x) for x in ("d50_screen_side", "F_out_mill", "rotor", "time")] == ["m", "m**3/s", "", "s"]
    assert [own.unit_of(x) for x in ("stirrer", "production", "evaporation")] == ["1/s", "kg/s", "kg/s"]
    tracked = forms.changed({"control.track.L43_alpha.setpoint": "600 um", "sensors.L43_beta.noise": "2 um"}).to_dict()
    assert tracked["control"]["track"]["L43_alpha"]["setpoint"] == pytest.approx(6e-4)
    assert tracked["sensors"]["L43_beta"]["noise"] == pytest.approx(2e-6)
    assert pc.shown_unit("product_L43_alpha") == pc.shown_unit("mean", unit="m") == (1e6, "µm")
    with pytest.raises(pc.InputError, match='did you mean "L43_alpha"'):
        forms.unit_of("L43_alfa")


def test_a_table_may_drive_an_input_of_the_user_s_own(tmp_path):
    (tmp_path / "inputs.csv").write_text("time,stirrer (1/min),evaporation (kg/h)\n0,-60,360\n600,120,720\n")
    schedules = case_of(BRINE).with_inputs(tmp_path / "inputs.csv").schedules
    assert [*schedules["stirrer"].values, *schedules["evaporation"].values] == pytest.approx([-1, 2, 0.1, 0.2])


def test_a_run_warns_of_a_signal_without_a_value():
    unseeded = {"initial.seeds": None, "material.nucleation": "1e9 * S * stirrer", "signals.mean": "mu1 / mu0"}
    (warning,) = pc.Run(case_of(BRINE, unseeded)).finish().summary["warnings"]
    assert warning.startswith("signals.mean has no finite value in 1 of 6 rows, first at 0 s")


def test_the_size_of_a_form_that_never_appears_cannot_be_tracked():
    absent = {"material.forms.gamma": {"solubility": 0.02, "growth": "none"}, "control.horizon": 2}
    case_of(TWO_FORMS, {**absent, "control.track.L43_beta.setpoint": 1e-4, "inputs.T.min": 280}).check_control()
    with pytest.raises(pc.InputError, match=r"control\.track\.L43_gamma: there are no crystals"):
        case_of(TWO_FORMS, {**absent, "control.track.L43_gamma.setpoint": 1e-4}).check_control()


def test_a_plot_shows_the_forms_side_by_side():
    panels = {axes.get_ylabel(): axes for axes in pc.plot_results(pc.Run(case_of(TWO_FORMS)).finish()).axes}
    assert [line.get_label() for line in panels["L43 (µm)"].lines] == ["L43", "L43_alpha", "L43_beta"]
    assert math.fsum(line.get_ydata()[-1] for line in panels["fraction"].lines) == pytest.approx(1)


@pytest.mark.parametrize(
    ("overrides", "key", "remedy"),
    [
        ({"signals": {"a": "b + 1", "b": "2 * a"}}, "signals.a", "a -> b -> a"),
        ({"signals.a": "2 * a"}, "signals.a", "circle"),
        ({"signals.a": "L34"}, "signals.a", "unknown name"),
        ({"signals.L43": "mu4 / mu3"}, "signals.L43", "rename it"),
        ({"signals.stirrer": "1"}, "inputs.stirrer", "rename one"),
        ({"signals.time": "1"}, "signals.time", "choose another"),
        ({"signals.my size": "1"}, "signals.my size", "letters"),
        ({"signals.a": {"formula": "L43", "unit": "um"}}, "signals.a.unit", 'write "m"'),
        ({"signals.a": "mass_below(1e-4)", "pbe.method": "smom"}, "signals.a", '"finite-volume"'),
        ({"signals.a": "mass_below(50)", "pbe": GRID}, "signals.a", '"50 um"'),
        ({"signals.a": "L43", "control.track.a.setpoint": "5 um"}, "control.track.a.setpoint", "has no unit"),
        ({"signals.size": "L43", "control.track.sise.setpoint": 1}, "control.track.sise", 'did you mean "size"'),
        ({"inputs.L43": 1, "signals.a": "L43"}, "inputs.L43", "rename the input"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_faulty_signal_is_refused_with_its_key_and_the_remedy(overrides, key, remedy):
    with pytest.raises(pc.InputError) as error:
        case_of(BRINE, overrides)
    assert str(error.value).startswith(f"c.toml: {key}: ")
    assert remedy in str(error.value)
