"""The shipped cases beyond cooling reach their goals, with no failed step."""

import pytest

import pyocryst as pc


def controlled(name, steps):
    loop = pc.load_case(name).loop()
    assert loop.run(steps).failed_steps == 0
    return loop.plant.to_frame()


@pytest.mark.parametrize(
    ("name", "steps", "signal", "setpoint"),
    [
        ("antisolvent-batch", 30, "L43", 500e-6),
        ("evaporative-msmpr", 80, "L43", 710e-6),
        ("polymorph-msmpr", 30, "fraction_beta", 5e-4),
    ],
)
def test_the_setpoint_is_reached(name, steps, signal, setpoint):
    assert controlled(name, steps)[signal].iloc[-1] == pytest.approx(setpoint, rel=0.01)


def test_dissolving_fines_calms_a_crystallizer_that_cycles_by_itself():
    alone = pc.load_case("oscillating-msmpr").plant().run(45)["product_L43"].iloc[-15:]
    calmed = controlled("oscillating-msmpr", 45)["product_L43"].iloc[-15:]
    assert alone.max() - alone.min() > 80e-6
    assert calmed.tolist() == pytest.approx([255e-6] * 15, abs=2e-6)
