"""The scales of the charts."""

import math

import pytest

from pyocryst.dashboard import charts


@pytest.mark.parametrize(
    ("name", "values", "domain"),
    [
        ("T", [300, 320, math.nan], [299, 321]),
        ("T", [300, 300 + 1e-8], [297, 303]),
        ("supersaturation", [0, -2e-10], [-0.01, 0.01]),
        ("F_jacket", [0, 0], [-0.01, 0.01]),
        ("mu5", [1e-12, 3e-12], [0.9e-12, 3.1e-12]),
        ("d50", [math.nan], [-0.01, 0.01]),
    ],
)
def test_a_scale_has_a_margin_and_does_not_magnify_noise(name, values, domain):
    assert charts.span(name, values)["domain"] == pytest.approx(domain, rel=1e-6, abs=0)


def test_a_narrow_range_of_sizes_has_several_ticks():
    ticks = charts.axis("x", "size", {"type": "log", "domain": [55, 180]})["axis"]["values"]
    assert sum(55 <= tick <= 180 for tick in ticks) >= 4
