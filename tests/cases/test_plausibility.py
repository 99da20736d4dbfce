import pytest

import pyocryst as pc
from pyocryst.cases.schema.plausibility import doubts


@pytest.mark.parametrize("name", pc.shipped_cases())
def test_no_shipped_case_is_doubted(name):
    assert not doubts(pc.load_case(name).tables)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("feed.concentration=290", 'write "290 g/kg"'),
        ("material.solubility=0.09 * exp(0.026 * T)", "T - 273.15"),
        ("material.crystal_density=1.263", 'write "1.263 g/cm3"'),
        ("coolant.heat_capacity=4.2", 'write "4.2 kJ/(kg K)"'),
        ("material.growth=kg * S**0.25", "growth goes on below saturation, at 1.0%"),
        ("material.nucleation=1e4 * S**0.1", "nucleation goes on below saturation"),
        ("material.growth=1e-8 * exp(-300 / T)", "at 100.0% of its rate 5% above; if it should stop there, multiply"),
        ("material.liquid_density=1 - 3e-4 * (T - 277)", "liquid_density is only 0.986155 kg/m³; write it in SI"),
        ("material.latent_heat=2257", 'write "2257 kJ/kg"'),
        ("material.fragments=4", "no effect without material.breakage"),
    ],
)
def test_a_likely_slip_is_named(setting, message):
    (found,) = doubts(pc.load_case("two-stage-msmpr", [setting]).tables)
    assert message in found


def test_a_jacket_that_an_input_replaces_is_named():
    jacket, coolant = doubts(pc.load_case("two-stage-msmpr", {"inputs": {"F_feed": 2e-5, "T_jacket": 300}}).tables)
    assert jacket.startswith("crystallizer.jacket_volume: no effect") and coolant.startswith("coolant: no effect")


def test_a_run_warns_of_slips_and_of_idle_jackets():
    run = pc.Run(pc.load_case("two-stage-msmpr", ["run.steps=2", "material.liquid_density=0.92"]))
    slip, idle = run.finish().summary["warnings"]
    assert "liquid_density is only 0.92" in slip and "no coolant flows" in idle
    with pytest.raises(pc.InputError, match=r"pass those of run\.finish"):
        pc.save_results(run, "nowhere")


def test_a_bare_parameter_in_an_override_points_to_its_key():
    with pytest.raises(pc.InputError, match=r'did you mean "material\.parameters\.kg"'):
        pc.load_case("two-stage-msmpr", ["kg=1e-5"])
