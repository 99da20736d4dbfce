"""A run that evaporates its vessel dry."""

import re
from pathlib import Path

import pytest

CASE = """
[material]
parameters = { ramp_rate = 2e-6 }
formulas = { twice = "2 * ramp_rate" }
solubility = "0.36"
crystal_density = 2100.0

[crystallizer]
type = "batch"
volume = 0.01

[initial]
concentration = 0.0

[inputs]
T = { value = 330, min = 320, max = 340 }
evaporation = { formula = "twice * t" }

[run]
sample_time = 600
steps = 10

[control]
type = "pi"
pi.T = { signal = "c", gain = 1.0, setpoint = 0.0 }
track.c.setpoint = 0.0
"""


@pytest.mark.parametrize("command", ["simulate", "control"])
def test_the_message_names_the_input_and_the_finished_steps_are_kept(cli, command):
    Path("dry.toml").write_text(CASE)
    result = cli(command, "dry.toml", out="run")
    found = re.search(r"inputs\.evaporation: at time (\d+), the vessel has evaporated dry; lower", result.err)
    assert float(found[1]) == pytest.approx((9.9 / 2e-6) ** 0.5, abs=1)  # dry means that 1% of the 10 kg is left
    assert (result.status, result.summary["status"], len(result.frame)) == (1, "failed", 4)
