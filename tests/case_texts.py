"""Small cases for the tests of the case layer, and a way to run them."""

import tomllib

import pyocryst as pc

DRUG = """
[material]
solubility = "1e-3 * exp(15.45763 * (1 - 296 / T)) * cubic"
growth = "8.333e-30 * (2462.3 * log(S_ratio))**6.7"
nucleation = "6.9656e14 * exp(-15.7647 * barrier) + 2.19196e8 * exp(-0.994387 * barrier)"
crystal_density = "1.273 g/cm3"
shape_factor = 6.25e-4
liquid_density = "782 kg/m3"
heat_capacity = 2504
antisolvent = { density = 997.1, heat_capacity = "4.183 kJ/(kg K)" }
[material.formulas]
cubic = "33.089 - 167.04 * w + 337.16 * w**2 - 274.55 * w**3"
barrier = "1 / log(1 + S)**2"
[crystallizer]
type = "batch"
volume = "1 L"
[initial]
concentration = "52.2 g/kg"
seeds = { shape = "normal", number = 2e11, mean = "150 um", std = "20 um" }
[inputs]
T = 305
F_antisolvent = "7.2 mL/min"
[run]
sample_time = "30 min"
steps = 2
"""

BRINE = """
[material]
solubility = "0.2628 + 62.75e-6 * (T - 273.15) + 1.084e-6 * (T - 273.15)**2"
solubility_unit = "mass-fraction"
growth = "2e-5 * S"
nucleation = "8e12 * G * mu3 * stirrer**2"
crystal_density = 2115
shape_factor = 1
[crystallizer]
type = "msmpr"
volume = 1.3
[feed]
temperature = "20 degC"
concentration = 0.27000254
[initial]
concentration = 0.369
seeds = { shape = "normal", number = 1e9, mean = "0.3 mm", std = "50 um" }
[inputs]
T = "55 degC"
F_feed = 7.874e-4
evaporation = "441.692 g/s"
stirrer = { value = "300 /min", unit = "1/s" }
[run]
sample_time = "10 h"
steps = 5
"""

TWO_FORMS = """
[material]
crystal_density = 1540
growth = "kg * S"
formulas.theta = "T - 273.15"
[material.forms.alpha]
solubility = "8.437e-6 * theta**2 + 3.032e-5 * theta + 4.564e-3"
parameters.kg = 1e-7
dissolution = "-2e-7 * S"
nucleation = "S * (1e5 * S + 1e8 * mu3)"
shape_factor = 0.48
[material.forms.beta]
solubility = "7.644e-6 * theta**2 - 1.165e-4 * theta + 6.622e-3"
parameters.kg = 2e-8
nucleation = "2e7 * S * (mu3_alpha + 10 * mu3)"
shape_factor = 0.031
[crystallizer]
type = "msmpr"
volume = "1 L"
[feed]
temperature = "60 degC"
concentration = 0.03
[initial]
seeds = [
    { form = "alpha", shape = "normal", number = 1e9, mean = "50 um", std = "5 um" },
    { form = "beta", shape = "normal", number = 1e8, mean = "50 um", std = "5 um" },
]
[inputs]
T = "25 degC"
F_feed = "30 mL/min"
[run]
sample_time = "5 h"
steps = 2
"""

MILL_LOOP = """
[material]
name = "l-alanine"
[feed]
temperature = 323.15
seeds = { shape = "normal", number = 1e9, mean = "100 um", std = "20 um" }
[units.screen]
type = "classifier"
inlet = "tank"
fraction = 0.2
grade = "0.1 + 0.8 / (1 + exp((250e-6 - L) / 40e-6))"
[units.mill]
type = "mill"
inlet = "screen.side"
volume = "1 L"
breakage = "1e-3 * rotor * (L / 300e-6)**3"
[units.tank]
type = "msmpr"
inlet = ["feed", "mill"]
volume = "20 L"
[pbe]
method = "finite-volume"
scheme = "upwind"
classes = 24
[inputs]
T = 310
F_feed = 2e-5
rotor = 20
[run]
sample_time = "5 h"
steps = 2
"""


def case_of(text, overrides=None):
    return pc.Case(tomllib.loads(text), "c.toml", overrides)


def simulated(case):
    return case.plant().run(case.steps)
