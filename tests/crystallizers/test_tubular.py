import math
from dataclasses import replace

import numpy as np
import pytest
from flowsheets import FEED, flowsheet, tubular
from idaes.core.util import DiagnosticsToolbox
from pyomo.environ import value

import pyocryst as pc

MOMENTS_ONLY = {"pbe.method": "smom", "material.agglomeration": None, "inputs.F_feed.value": 4e-6}
INERT = replace(pc.L_ALANINE, growth=None)


@pytest.mark.parametrize(
    ("direction", "expected"),
    [  # from an independent SciPy integration
        ("co-current", (0.1767045, 311.0892, 0.1139576, 178.2593e-6, 0.1439849)),
        ("counter-current", (0.1768082, 303.8128, 0.1907831, 164.4889e-6, 0.2025866)),
    ],
)
def test_outlet_matches_the_reference_values(direction, expected):
    frame = pc.load_case("tubular", {**MOMENTS_ONLY, "crystallizer.coolant_direction": direction}).plant().run(60)
    assert frame.iloc[-1][["c", "T", "supersaturation", "L43", "CV"]].tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("design", [{"dispersion": 0.01, "segments": 2}, {"transport": "koren"}])
def test_tube_has_consistent_units_and_structure(design):
    m = tubular(flowsheet(), cells=4, **design)
    pc.initialize(m)
    DiagnosticsToolbox(m).assert_no_structural_warnings(ignore_evaluation_errors="transport" in design)


def steady_temperature(**design):
    m = tubular(flowsheet(), material=INERT, **design)
    pc.initialize(m)
    return value(m.fs.tube.signals()["T"])


def exchanger(direction, units_of_transfer, ratio):
    """The share of the inlet difference that the slurry loses, by the effectiveness-NTU formulas."""
    if direction == "co-current":
        return (1 - math.exp(-units_of_transfer * (1 + ratio))) / (1 + ratio)
    decay = math.exp(-units_of_transfer * (1 - ratio))
    return (1 - decay) / (1 - ratio * decay)


NTU = 50 * math.pi * 4e-3 * 30 / (4e-6 * 4.2e6)


@pytest.mark.parametrize("direction", ["co-current", "counter-current"])
def test_upwind_converges_to_the_heat_exchanger_at_first_order(direction):
    exact = 323.15 - 28.15 * exchanger(direction, NTU, 4 / 3)
    coarse, fine = (abs(steady_temperature(cells=n, U=50.0, coolant_direction=direction) - exact) for n in (10, 20))
    assert math.log2(coarse / fine) == pytest.approx(1, abs=0.1)


def test_each_segment_has_fresh_coolant_and_its_own_direction():
    directions = ["counter-current", "co-current"]
    exact = 295 + 28.15 * math.prod(1 - exchanger(direction, NTU / 2, 4 / 3) for direction in directions)
    errors = [
        abs(steady_temperature(cells=16, U=50.0, segments=2, coolant_direction=directions, transport=scheme) - exact)
        for scheme in ("upwind", "koren")
    ]
    assert errors[1] < errors[0] / 10 < 0.1


def residence_variance(**design):
    """The variance of the residence time over its mean squared, from the washout of a tracer."""
    m = tubular(flowsheet(1), material=INERT, feed=pc.Slurry(323.15, 0.0), **design)
    m.fs.tube.fix_initial(pc.Slurry(323.15, 1.0))
    pc.initialize(m)
    tau = value(m.fs.tube.volume) / 4e-6
    frame = pc.Plant(pc.System(m, outputs={"c": m.fs.tube.signals()["c"]}), tau / 50, tolerance=1e-7).run(300)
    time = frame["time"] / tau
    assert np.trapezoid(frame["c"], time) == pytest.approx(1, abs=1e-3)
    return 2 * np.trapezoid(time * frame["c"], time) - 1


def test_dispersion_gives_the_closed_vessels_spread_of_residence_times():
    peclet, speed = 8, 4e-6 / (math.pi * 2e-3**2)
    exact = 2 / peclet - 2 / peclet**2 * (1 - math.exp(-peclet))
    assert residence_variance(cells=16, transport="koren", dispersion=speed * 30 / peclet) == pytest.approx(
        exact, rel=0.02
    )


def test_high_resolution_transport_is_closer_to_plug_flow_than_tanks_in_series():
    assert residence_variance(cells=10) == pytest.approx(1 / 10, rel=5e-3)
    assert residence_variance(cells=10, transport="van-leer") < 1 / 10 / 3


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"segments": 3}, "segments: 10 cells do not divide into 3"),
        ({"coolant_direction": "countercurrent"}, 'did you mean "counter-current"'),
        ({"transport": "koren", "pbe": "monte-carlo"}, 'use "upwind" with Monte Carlo'),
    ],
)
def test_an_impossible_tube_says_why(design, message):
    with pytest.raises(pc.InputError, match=message):
        tubular(flowsheet(1), **{**design, "pbe": design.get("pbe") and pc.MonteCarlo(), "feed": FEED})
