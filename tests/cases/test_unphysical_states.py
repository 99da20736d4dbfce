"""A process that its formulas take to where no slurry can be."""

import re

import pytest
from idaes.core import FlowsheetBlock
from pyomo.environ import ConcreteModel
from pyomo.network import Arc

import pyocryst as pc

COOLING = {"T": {"ramp": [[0, 320], [3600, 260]]}}  # 10 K in each sample


def batch(inputs, **material):
    seeds = {"shape": "normal", "mass": 5.0, "mean": 1e-4, "std": 1e-5}
    return {
        "material": {"solubility": "0.2 * exp(0.02 * (T - 320))", "growth": "1e-7 * S", "crystal_density": 1500.0}
        | material,
        "crystallizer": {"type": "batch", "volume": 1e-3},
        "initial": {"temperature": 320, "seeds": seeds},
        "inputs": inputs,
        "run": {"sample_time": 600, "steps": 6},
    }


@pytest.mark.parametrize(
    ("case", "message", "finished"),
    [
        (batch(COOLING, solubility="0.004 * (T - 275)"), "material.solubility: at time 3000, it is negative", 4),
        (batch(COOLING, heat_capacity="100 * (T - 295)"), "material.heat_capacity: at time 1800, it is negative", 2),
        (
            batch({"heat_duty": -1000}, growth="0"),
            "T: at time 1800, the slurry is colder than 0 K",
            2,
        ),  # 143 K a sample
        (batch(COOLING, growth="1e-7 * (T - 319)"), "material.growth: at time 600, the crystals' mass is negative", 0),
    ],
)
def test_the_plant_stops_with_the_key_and_keeps_its_steps(case, message, finished):
    plant = pc.Case(case).plant()
    with pytest.raises(pc.ComputationError, match=f"^{re.escape(message)}"):
        plant.run(6)
    assert plant.steps == finished


def test_a_steady_state_with_a_negative_solubility_is_refused():
    material = pc.Material(solubility="0.004 * (T - 275)", growth="1e-7 * S", crystal_density=1500)
    m = ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.feed = pc.Feed(material=material, pbe=pc.SMOM(), slurry=pc.Slurry(320), flow=1e-6)
    m.fs.tank = pc.MSMPR(material=material, pbe=pc.SMOM(), vessel=pc.Vessel(1e-3), heat_duty=-250)  # 60 K colder
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tank.inlet)
    with pytest.raises(pc.InputError, match=r"material\.solubility: at the solution, it is negative"):
        pc.initialize(m)


def test_a_solubility_that_leaves_no_solvent_is_explained():
    with pytest.raises(pc.InputError, match="it gives 1600 at 320 K, which as kg/m3 leaves no room for solvent"):
        pc.Case(batch(COOLING, solubility="1600", solubility_unit="kg/m3"))
