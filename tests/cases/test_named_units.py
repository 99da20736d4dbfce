"""A flowsheet in a case file: [units.NAME]."""

import math
import tomllib

import pytest
from case_texts import MILL_LOOP, case_of, simulated

import pyocryst as pc

SHORT = pc.load_case("two-stage-msmpr", {"control": None, "run.steps": 3, "crystallizer.recycle": 0.3})
COOLED = {"F_feed": 3.5e-5, "F_jacket_1": 6e-6, "F_jacket_2": 3e-6}
TANK = {"type": "msmpr", "volume": 0.1, "jacket_volume": 0.02, "UA": 500}


def flowsheet(units, inputs, **overrides):
    return SHORT.changed({"crystallizer": None, "units": units, "inputs": inputs, **overrides})


@pytest.fixture(scope="module")
def short_form():
    return simulated(SHORT.changed({"inputs": COOLED}))


def test_single_units_in_any_order_equal_their_short_form(short_form):
    units = {
        "purge": {"type": "splitter", "inlet": "tank_2", "fraction": "30 %"},
        "tank_2": {**TANK, "inlet": "tank"},
        "tank": {**TANK, "inlet": "join"},
        "join": {"type": "mixer", "inlet": ["feed", "purge.side"]},
    }
    case = flowsheet(units, {"F_feed": 3.5e-5, "F_jacket_tank": 6e-6, "F_jacket": 3e-6})
    frame = simulated(case)
    assert list(frame) == ["time", *case.tables.signal_names()]
    for name in ("c", "T", "T_jacket", "mu0", "L43", "CV"):
        for own, short in ((name, name), (f"{name}_tank", f"{name}_1"), (f"{name}_tank_2", f"{name}_2")):
            assert list(frame[own]) == pytest.approx(list(short_form[short]), rel=1e-6)
    flows = frame.iloc[-1][["F_out", "F_out_tank", "F_out_purge_side"]]
    assert list(flows) == pytest.approx([3.5e-5, 5e-5, 1.5e-5])


def test_a_named_unit_may_have_stages_and_a_recycle(short_form):
    units = {"train": {**TANK, "inlet": "feed", "stages": 2, "recycle": 0.3}}
    frame = simulated(flowsheet(units, {"F_feed": 3.5e-5, "F_jacket_train_1": 6e-6, "F_jacket_train": 3e-6}))
    for own, short in (("L43", "L43"), ("L43_train", "L43_2"), ("T_train_1", "T_1")):
        assert list(frame[own]) == pytest.approx(list(short_form[short]), rel=1e-6)


def test_a_loop_through_a_classifier_and_a_mill_conserves_the_solute():
    case = case_of(MILL_LOOP)
    frame = simulated(case)
    last, solid = frame.iloc[-1], 1400 * math.pi / 6
    seeds = case.changed({"units.mill.breakage": "0 * rotor"}).plant().measurement["mu3_tank"]
    assert 1000 * last.c + solid * last.mu3 == pytest.approx(1000 * frame.c[0] + solid * seeds, rel=1e-6)
    assert last.c < 0.95 * frame.c[0]
    parts = last.F_out * last.mu3 + last.F_out_screen_side * last.mu3_screen_side
    assert [last.F_out, parts] == pytest.approx([2e-5, last.F_out_tank * last.mu3_tank])
    assert last.L43 == last.L43_screen < last.L43_tank < last.L43_screen_side
    assert last.mu0_mill > 1.1 * last.mu0_screen_side


def test_feeds_mix_and_a_unit_may_have_its_own_contents_and_coolant():
    units = {
        "wash": {"type": "feed", "temperature": [[0, 300], [6e4, 310]], "concentration": 0},
        "a": {**TANK, "inlet": ["feed", "wash"], "initial": {"concentration": 0.01}, "coolant": {"temperature": 340}},
        "b": {**TANK, "inlet": "a"},
    }
    inputs = {"F_feed": 3e-5, "F_feed_wash": 1e-5, "F_jacket_a": 1.0, "F_jacket_b": 1.0}
    changes = {"feed.seeds": "none", "feed.concentration": 0.1, "initial.temperature": 315, "run.sample_time": 6e4}
    frame = simulated(flowsheet(units, inputs, **changes))
    assert list(frame.loc[0, ["c_a", "c_b", "T_a", "T_b", "T_feed_wash"]]) == [0.01, 0.1, 315, 315, 300]
    last, mixed, flow = frame.iloc[-1], (3 * 323.15 + 310) / 4, 4e-5 * 4.2e6
    assert last.c == pytest.approx(0.075)
    assert last.T_a == pytest.approx((flow * mixed + 500 * 340) / (flow + 500), abs=0.01)
    assert last.T_b == pytest.approx((flow * last.T_a + 500 * 285) / (flow + 500), abs=0.01)


def test_the_product_is_a_side_stream_if_every_outlet_returns():
    swapped = {"units.mill": None, "inputs.rotor": None, "units.tank.inlet": ["feed", "screen"], "run.steps": 1}
    results = pc.Run(case_of(MILL_LOOP, {**swapped, "inputs.split": 0.5})).finish()
    last = results.trajectory.iloc[-1]
    assert [last.L43, last.F_out, last.F_out_tank] == pytest.approx([last.L43_screen_side, 2e-5, 4e-5])
    assert results.distributions[18000.0].numbers.sum() == pytest.approx(last.mu0_screen_side)


def test_a_batch_collects_what_a_continuous_unit_makes():
    units = {
        "pot": {"type": "batch", "inlet": "a", "volume": 0.05},
        "a": {"type": "msmpr", "inlet": "feed", "volume": 1},
    }
    frame = simulated(flowsheet(units, {"F_feed": 1e-4, "T": 323.15}, coolant=None, **{"units.pot.initial": {}}))
    assert list(frame.iloc[-1][["volume", "mu0"]]) == pytest.approx([0.23, 1e8 * 0.18 / 0.23], rel=1e-6)


def test_the_method_suits_the_process_unless_one_is_named_which_then_refuses_without_a_traceback(caplog):
    assert case_of(MILL_LOOP, {"pbe.method": None}).to_dict()["pbe"]["method"] == "finite-volume"
    with pytest.raises(pc.InputError, match=r"^c\.toml: units\.screen\.grade: SMOM cannot select crystals by size"):
        case_of(MILL_LOOP, {"pbe.method": "smom"}).plant()
    assert not caplog.records


def test_the_order_in_the_file_plays_no_part():
    document = tomllib.loads(MILL_LOOP)
    turned = pc.Case({**document, "units": dict(reversed(document["units"].items()))})
    assert turned.tables.signal_names() == case_of(MILL_LOOP).tables.signal_names()


@pytest.mark.parametrize(
    ("overrides", "key", "remedy"),
    [
        ({"units.mill.inlet": None}, "units.mill.inlet", 'such as "feed"'),
        ({"units.mill.inlet": "scren.side"}, "units.mill.inlet", 'did you mean "screen"'),
        ({"units.mill.inlet": "screen.coarse"}, "units.mill.inlet", 'write "screen" or "screen.side"'),
        ({"units.mill.inlet": "tank"}, "units.mill.inlet", '"splitter"'),
        ({"units.mill.inlet": []}, "units.mill.inlet", "a list of those"),
        ({"units.tank.inlet": "mill"}, "units.screen.inlet", "no feed reaches the loop of screen, mill, tank; add"),
        ({"units.mill.inlet": ["screen", "screen.side"]}, "units.screen.inlet", "put a splitter into it"),
        ({"units.screen.fraction": 1}, "units.screen.fraction", "between 0 and 1"),
        ({"units.screen": {"type": "splitter", "inlet": "tank"}, "inputs.split": 1}, "inputs.split", "no way out"),
        ({"units.screen.fraction": None}, "units.screen.fraction", "add the share"),
        ({"units.screen.grade": "L / cut"}, "units.screen.grade", "add it to parameters"),
        ({"units.screen.type": "sieve"}, "units.screen.type", "classifier"),
        ({"feed": None}, "units.tank.inlet", "add that table"),
        ({"units.tank.type": "batch"}, "units.screen.inlet", "has no outlet"),
        ({"units.spare": {"type": "feed", "temperature": 300}}, "units.spare", 'add "spare" to an inlet'),
        ({"units.join": {"type": "mixer", "inlet": "screen"}}, "units.join.inlet", "list them"),
        ({"crystallizer": {"type": "batch"}}, "crystallizer", "[units.NAME]"),
        ({"units.feed": {"type": "feed", "temperature": 300}}, "units.feed", "another name"),
        ({"units.wet-mill": {"type": "mixer"}}, "units", "use letters"),
        ({"units.screen_side": {**TANK, "inlet": "screen"}}, "units.screen_side", "rename"),
        ({"units.jacket": {**TANK, "inlet": "screen"}}, "units.jacket", "T_jacket; rename"),
        ({"material.forms.tank": {}}, "units.tank", "rename"),
        ({"inputs.T": None}, "inputs.T_tank", "add T_tank"),
        ({"inputs.T_screen": 300}, "inputs.T_screen", "use one of T_tank"),
        ({"inputs.T_tnak": 300}, "inputs.T_tnak", 'did you mean "T_tank"'),
        ({"inputs.rotor_tank": 1}, "inputs.rotor_tank", "use one of rotor_mill"),
        ({"material.nucleation": "a * S", "inputs.a_tank": 1}, "inputs.a_mill", "add a_mill"),
        ({"units.tank.coolant.temperature": 280}, "units.tank.coolant", "add jacket_volume"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_faulty_flowsheet_is_refused_with_its_key_and_the_remedy(overrides, key, remedy):
    with pytest.raises(pc.InputError) as error:
        case_of(MILL_LOOP, overrides)
    assert str(error.value).startswith(f"c.toml: {key}: ")
    assert remedy in str(error.value)
