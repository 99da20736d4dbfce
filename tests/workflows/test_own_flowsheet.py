"""The workflows on a flowsheet with an antisolvent feed, seeds by mass and a limit on the fines."""

import tomllib

import pytest

import pyocryst as pc
from pyocryst.cases.schema.keys import listed_names
from pyocryst.cases.schema.plausibility import doubts
from pyocryst.io.tables.table import read_table

TEXT = """
[material]
solubility = "0.2 * (1 - w)**2"
growth = "1e-7 * S"
crystal_density = 1300
antisolvent = { density = 790, heat_capacity = 2400 }
[feed]
temperature = 300
seeds = { shape = "normal", mass = "2 g/L", mean = "100 um", std = "15 um" }
[units.ethanol]
type = "feed"
temperature = 300
concentration = 0
antisolvent_fraction = 1
[units.tank]
type = "msmpr"
inlet = ["ethanol", "feed"]
volume = "1 L"
[pbe]
method = "finite-volume"
scheme = "upwind"
classes = 10
max_size = "400 um"
[inputs]
F_feed = 1e-6
F_feed_ethanol = { value = 1e-7, min = 0, max = 2e-7 }
T = 300
[run]
sample_time = "5 min"
steps = 2
[control]
type = "pi"
track = { w = { setpoint = 0.1 } }
limits = { "mass_below(100 um)" = { max = 0.9 } }
inputs = { F_feed_ethanol = {} }
pi = { F_feed_ethanol = { signal = "w", gain = 1e-7, integral_time = 1000 } }
"""
CASE = pc.Case(tomllib.loads(TEXT))
SHORT_GRID = {"pbe.max_size": "160 um"}


def test_a_vessel_starts_full_of_the_main_feed_and_pure_antisolvent_may_dissolve_nothing():
    start = CASE.plant().measurement
    assert [start["w"], start["c"]] == pytest.approx([0, 0.2])
    assert not doubts(CASE.tables)


def test_a_start_in_pure_antisolvent_is_remarked_on():
    document = tomllib.loads(TEXT)
    document["units"]["solution"] = {"type": "feed", **document.pop("feed")}
    document["inputs"]["F_feed_solution"] = document["inputs"].pop("F_feed")
    document["units"]["tank"]["inlet"] = ["ethanol", "solution"]
    (doubt,) = doubts(pc.Case(document, overrides={"material.solubility": "0.2 * (1.1 - w)**2"}).tables)
    assert "units.tank starts full of units.ethanol" in doubt


def test_a_sample_warns_of_a_short_grid_and_keeps_the_name_of_the_fines(tmp_path):
    names = listed_names("L43, mass_below(100 um) w")
    with pytest.warns(UserWarning, match="reached the end of the size grid"):
        frame = pc.sample(CASE.changed(SHORT_GRID), 12, signals=names, workers=1, out=tmp_path / "data.csv")
    assert list(frame)[-3:] == ["L43", "mass_below(100 um)", "w"]
    table = read_table(tmp_path / "data.csv")
    assert list(table.names) == list(frame) and table.unit("mass_below(100 um)") is None


def test_a_campaign_varies_a_mass_of_seeds_and_warns_of_a_short_grid():
    ranges = {"campaign.plants": 2, "campaign.vary.feed.seeds.mass": ["1 g/L", "+50 %"]}
    with pytest.warns(UserWarning, match="reached the end of the size grid"):
        runs = pc.campaign(CASE.changed(SHORT_GRID | ranges), workers=1).runs
    low, high = sorted(runs["feed.seeds.mass"])
    assert 1 < low < 2 < high < 3 and (runs["overflow"] > 1e-3).all()


def test_a_number_of_seeds_replaces_their_mass():
    assert CASE.changed({"feed.seeds.number": 1e9}).to_dict()["feed"]["seeds"]["number"] == 1e9
    with pytest.raises(pc.InputError, match="only one of the two"):
        CASE.changed({"feed.seeds.number": 1e9, "feed.seeds.mass": 1.0})
