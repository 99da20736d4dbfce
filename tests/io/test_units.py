import numpy as np
import pytest

from pyocryst.errors import InputError
from pyocryst.io.units import convert, to_si


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (3, "m", 3.0),
        (" 1.5e-4 ", "m", 1.5e-4),
        ("800 um", "m", 8e-4),
        ("800 µm", "m", 8e-4),
        ("800\u00a0\u03bcm", "m", 8e-4),
        ("50 degC", "K", 323.15),
        ("50 °C", "K", 323.15),
        ("−5°C", "K", 268.15),
        ("212 deg F", "K", 373.15),
        ("20 mL/min", "m**3/s", 20e-6 / 60),
        ("20 mL min⁻¹", "m**3/s", 20e-6 / 60),
        ("10 min", "s", 600),
        ("1e8 1/m^3", "1/m**3", 1e8),
        ("1e8 /m3", "1/m**3", 1e8),
        ("100 #/mL", "1/m**3", 1e8),
        ("100 cm³", "m**3", 1e-4),
        ("4.2 kJ/(kg K)", "J/kg/K", 4200),
        ("4.2 kJ/kg/K", "J/(kg*K)", 4200),
        ("4.2 kJ/(kg·°C)", "J/kg/K", 4200),
        ("500 W/m2/K", "W/m**2/K", 500),
        ("0.5 kW m-2 K-1", "W/m**2/K", 500),
        ("0.6 degC/min", "K/s", 0.01),
        ("1 mPa.s", "Pa*s", 1e-3),
        ("3 %", "", 0.03),
        ("170 g/kg", "kg/kg", 0.17),
    ],
)
def test_a_quantity_converts_to_si(value, unit, expected):
    assert to_si(value, unit) == pytest.approx(expected, rel=1e-14)


def test_a_temperature_difference_has_no_offset():
    assert to_si("2 degC", "K", difference=True) == pytest.approx(2)
    assert to_si("9 °F", "K", difference=True) == pytest.approx(5)
    assert to_si("2 mm", "m", difference=True) == pytest.approx(2e-3)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("5 kg", r'"kg" measures \[mass\], but \[temperature\] is needed; use a unit like "K"'),
        ("50 C", 'write "degC"'),
        ("5 spoonz", 'unknown unit "spoonz"'),
        ("1,5 K", "use a decimal point"),
        ("1 000 K", "unknown unit"),
        (True, "True is not a number"),
        ([1], "not a number"),
        (float("nan"), "not a finite number"),
        ("inf", "not a finite number"),
        ("1e999 mK", "not a finite number"),
        (10**400, "not a finite number"),
        ("9**9**9", "unknown unit"),
        ("1 K**9**9**9", "unknown unit"),
        ("1 ((K**9)**9)**9", "unknown unit"),
        ("1 (K", "unknown unit"),
    ],
)
def test_a_bad_quantity_is_refused_with_the_remedy(value, message):
    with pytest.raises(InputError, match=message):
        to_si(value, "K")


def test_an_array_converts_both_ways_and_keeps_its_gaps():
    celsius = np.array([0.0, np.nan, 50.0])
    kelvin = convert(celsius, "°C", "K")
    np.testing.assert_allclose(kelvin, [273.15, np.nan, 323.15])
    np.testing.assert_allclose(convert(kelvin, "K", "°C"), celsius)
