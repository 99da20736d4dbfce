import datetime
import math
import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pyocryst import Case, InputError, load_case

NAME = "two-stage-msmpr"
SHIPPED = load_case(NAME)
SEEDS = {"shape": "normal", "number": 1e8, "mean": 1e-4, "std": 1e-5}


def resolved(overrides):
    return tomllib.loads(SHIPPED.changed(overrides).to_toml())


def at(document, key):
    for part in key.split("."):
        document = document[part]
    return document


@pytest.mark.parametrize(
    ("key", "text", "si"),
    [
        ("material.heat_capacity", "4.1 kJ/(kg K)", 4100),
        ("material.crystal_density", "1.5 g/cm3", 1500),
        ("crystallizer.volume", ["50 L", 0.2], [0.05, 0.2]),
        ("crystallizer.UA", "0.4 kW/K", 400),
        ("feed.temperature", "40 °C", 313.15),
        ("feed.concentration", "170 g/kg", 0.17),
        ("feed.seeds.number", "5 /mL", 5e6),
        ("inputs.F_feed.value", "3.6 L/min", 6e-5),
        ("run.sample_time", "5 min", 300),
        ("run.steps", "20", 20),
        ("control.track.L43.scale", "50 µm", 50e-6),
        ("control.limits.supersaturation_1.max", "2 %", 0.02),
    ],
)
def test_units_become_si(key, text, si):
    assert at(resolved({key: text}), key) == pytest.approx(si)


def test_a_temperature_scale_is_a_difference():
    track = resolved({"control.track.T": {"setpoint": "40 degC", "scale": "2 degC"}})["control"]["track"]
    assert track["T"] == pytest.approx({"setpoint": 313.15, "scale": 2})


def test_setting_an_input_by_its_short_form_keeps_its_range():
    assert resolved({"inputs.F_feed": 3e-5})["inputs"]["F_feed"] == {"value": 3e-5, "min": 2e-5, "max": 6e-5}


def test_the_built_in_material_is_the_shipped_one():
    named = resolved({"material": {"name": "L-alanine", "shape_factor": 0.5235987756}})
    assert named == resolved({})


def test_one_stage_washes_out_its_initial_contents_exponentially():
    case = SHIPPED.changed(
        {
            "crystallizer.stages": 1,
            "inputs": {"F_feed": 5e-5, "F_jacket": {"value": 0, "max": 5e-5}},
            "initial": {"temperature": "52 degC", "jacket_temperature": 300, "concentration": 0.1, "seeds": "none"},
            "control": {"horizon": 2, "track": {"T": {"setpoint": 315}}},
        }
    )
    frame = case.plant().run(2)
    assert list(frame.loc[0, ["T", "T_jacket", "c", "mu0"]]) == pytest.approx([325.15, 300, 0.1, 0])
    assert frame.mu0[2] == pytest.approx(1e8 * (1 - math.exp(-1200 * 5e-5 / 0.1)), rel=1e-6)
    assert case.controller().step(case.plant().measurement).ok


def test_each_stage_takes_its_own_volume():
    case = SHIPPED.changed({"crystallizer.volume": [0.05, 0.1], "feed.seeds": "none", "initial.seeds": SEEDS})
    last, a, b = case.plant().run(1).iloc[-1], 600 * 2e-5 / 0.05, 600 * 2e-5 / 0.1
    assert last.mu0_1 == pytest.approx(1e8 * math.exp(-a), rel=1e-6)
    assert last.mu0_2 == pytest.approx(1e8 * (a * math.exp(-b) - b * math.exp(-a)) / (a - b), rel=1e-6)


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("crystallizer.volum", 1, 'did you mean "volume"'),
        ("crystallizer.volume", "3 kg", "use a unit like"),
        ("crystallizer.volume", -1, "above 0"),
        ("crystallizer.volume", math.nan, "not a finite number"),
        ("crystallizer.volume", [1, 2, 3], "3 values for 2 stages"),
        ("crystallizer.stages", 51, "from 1 to 50"),
        ("crystallizer.type", "tube", "use one of msmpr"),
        ("format", 2, "upgrade pyocryst"),
        ("feed.temperature", 50, '"50 degC"'),
        ("feed.temperature", [[600, 320], [0, 310]], "rising order"),
        ("feed.seeds.std", 1e-300, "out of range"),
        ("feed.seeds.mean", 100, '"100 um"'),
        ("material.growth", "k * S", "add it to parameters"),
        ("material.growth", "-kg * S", "check its signs"),
        ("material.name", "alanin", 'did you mean "l-alanine"'),
        ("inputs.F_jacket_3", 0, "remove it"),
        ("inputs.F_jacket_2", None, "add F_jacket_2"),
        ("inputs.F_feed.value", 1, "widen them"),
        ("run.steps", 600_000, "at most 500,000"),
        ("run.steps.more", 1, "set it as a whole"),
        ("control.track.L43.scale", 1e-300, "out of range"),
        ("control.track.d50", {"setpoint": 1e-4}, "SMOM keeps no distribution; use L43"),
        ("control.limits.T_3", {"max": 330}, "use one of T, T_1, T_2"),
        ("control.solver_options.tol", math.inf, "finite number"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_remedy(key, value, remedy):
    with pytest.raises(InputError) as error:
        load_case(NAME, {key: value}).check_control()
    assert str(error.value).startswith(f"{NAME}: {key}: ")
    assert remedy in str(error.value)


def test_a_size_cannot_be_tracked_without_crystals():
    with pytest.raises(InputError, match=r"control\.track\.L43: there are no crystals.*add feed\.seeds"):
        SHIPPED.changed({"feed.seeds": "none"}).controller()


def test_a_horizon_too_large_as_a_whole_is_refused():
    with pytest.raises(InputError, match=r"control\.horizon: .* 20,000 or less"):
        SHIPPED.changed({"control.horizon": 2000, "control.elements": 100}).controller()


def test_broken_toml_is_reported_with_its_line(tmp_path):
    (tmp_path / "c.toml").write_text("[run]\nsample_time = 10 min\n")
    with pytest.raises(InputError, match=r"c\.toml: not valid TOML: .*line 2.*quotes"):
        load_case(tmp_path / "c.toml")


def test_a_case_pasted_from_the_web_and_saved_on_windows_reads_the_same(tmp_path):
    text = SHIPPED.to_toml().replace(" ", "\u00a0").replace("\n", "\r\n")
    (tmp_path / "c.toml").write_bytes(text.encode("utf-16"))
    assert load_case(tmp_path / "c.toml").to_toml() == SHIPPED.to_toml()


def keys(table, prefix=""):
    for name, entry in table.items():
        yield prefix + name
        if isinstance(entry, dict):
            yield from keys(entry, f"{prefix}{name}.")


FULL = resolved(
    {
        "material.nucleation": "1e3 * S",
        "initial": {"temperature": 320, "jacket_temperature": 310, "concentration": 0.17, "seeds": SEEDS},
        "control.time_limit": 5,
        "control.rewards.mu3.reward": 1,
        "control.inputs.F_feed.max_move": 1e-5,
        "control.limits.T": {"min": 290, "max": 330},
    }
)
ODD = [0, -1, 1e-320, 1e308, 10**400, math.nan, math.inf, True, "", "none", "saturated", "5 kg", "1/0", "9**9**9"]
SCALARS = st.sampled_from([*ODD, datetime.date(2020, 1, 1)]) | st.floats() | st.integers() | st.text(max_size=8)
FIELDS = st.sampled_from(["value", "min", "max", "shape", "type", "name", "setpoint", "T", "F_feed", "x"])
JUNK = st.none() | st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(FIELDS, inner, max_size=2), max_leaves=4
)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(JUNK)
@example(1e-320)
@example(10**400)
@example(math.nan)
def test_junk_under_any_key_is_refused_or_gives_a_case_that_can_be_saved(junk):
    for key in [*keys(FULL), "material.name"]:
        try:
            case = Case(FULL, "c.toml", {key: junk})
            if key != "control.solver":  # Pyomo would run whatever program has that name
                case.check_control()
        except InputError as error:
            assert str(error).startswith("c.toml: ") and "; " in str(error)
        else:
            assert Case(tomllib.loads(case.to_toml())).to_toml() == case.to_toml()
