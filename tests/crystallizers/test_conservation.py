"""Solute plus crystals, and energy, in every crystallizer and deterministic method.

What has crossed the boundary is integrated by extra states of the test's own, beside the model's.
"""

from dataclasses import replace

import pytest
from flowsheets import COOLANT, VESSEL, cascade, flowsheet, tubular
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import DerivativeVar
from pyomo.environ import Constraint, Expression, Suffix, Var, value

import pyocryst as pc

SOLID, HEAT, CAPACITY = 1400 * pc.L_ALANINE.shape_factor, -83e3, 4.2e6
SLURRY = pc.Slurry(320.0, 0.185, pc.LogNormal(5e8, 120e-6, 30e-6))


def build(kind, material, method):
    """The model, each crystallizer with its cell and jacket volumes, and each coolant flow with its last cell."""
    m = flowsheet(1)
    if kind == "batch":
        m.fs.batch = pc.Batch(material=material, pbe=method, slurry=SLURRY, vessel=VESSEL, coolant=COOLANT)
        m.fs.batch.F_jacket.fix(2e-5)
        return m, [(m.fs.batch, 0.1, 0.02)], [(2e-5, 285.0, m.fs.batch)]
    if kind == "cascade":
        cascade(m, material=material, pbe=method, feed=SLURRY, flow=5e-4)
        tanks = list(m.fs.tank.values())
        return m, [(tank, 0.1, 0.02) for tank in tanks], [(6e-6, 285.0, tank) for tank in tanks]
    design = {"cells": 4, "dispersion": 0.3, "segments": 2, "coolant_direction": ["co-current", "counter-current"]}
    tube = tubular(m, material, method, SLURRY, transport=kind, **design).fs.tube
    return m, [(tube, tube.volume / 4, 7.54e-4 / 4)], [(3e-6, 295.0, tube.cell[i]) for i in (2, 3)]


def per_volume(signals):
    """Solute in both phases, and enthalpy counted from 300 K."""
    crystals = SOLID * signals["mu3"]
    return 1000 * signals["c"] + crystals, CAPACITY * (signals["T"] - 300) + HEAT * crystals


def drift(kind, material, method):
    m, vessels, coolants = build(kind, material, method)
    pc.initialize(m)
    first, last = vessels[0][0], vessels[-1][0]

    def held(m, t, i):
        places = [(unit.signals(t, block), v, jacket) for unit, v, jacket in vessels for block in unit.compartments()]
        return sum(v * per_volume(s)[i] + i * jacket * CAPACITY * (s["T_jacket"] - 300) for s, v, jacket in places)

    def inflow(m, t, i):
        cooling = sum(flow * CAPACITY * (supply - cell.T_jacket[t]) for flow, supply, cell in coolants)
        through = 0 if kind == "batch" else m.fs.feed.flow[t] * (entering[i] - per_volume(last.signals(t))[i])
        return m.crossing[t, i] == through + i * cooling

    entering = per_volume({name: value(signal) for name, signal in first.signals(0).items()})
    m.crossed = Var(m.fs.time, [0, 1], initialize=0.0)
    m.crossing = DerivativeVar(m.crossed, wrt=m.fs.time)
    m.boundary = Constraint(m.fs.time, [0, 1], rule=inflow)
    m.total = Expression(m.fs.time, [0, 1], rule=lambda m, t, i: held(m, t, i) - m.crossed[t, i])
    # Unscaled, what has crossed starts at zero and is followed to a nanojoule, in very short steps.
    m.scaling_factor = Suffix(direction=Suffix.EXPORT)
    m.scaling_factor.update((m.crossed[t, i], 1 / abs(value(held(m, 0, i)))) for t, i in m.crossed)
    outputs = {"solute": m.total[:, 0], "energy": m.total[:, 1], "mu3": last.signals()["mu3"]}
    frame = pc.Plant(pc.System(m, outputs=outputs), 40.0).run(2)
    assert frame["mu3"].iloc[-1] > 1.05 * frame["mu3"].iloc[0]
    return [abs(frame[name].iloc[-1] / frame[name].iloc[0] - 1) for name in ("solute", "energy")]


def method_on(name, grid):
    return {
        "smom": pc.SMOM,
        "qmom": pc.QMOM,
        "finite-volume": lambda: pc.FiniteVolume(grid, scheme="van-leer"),
        "ocfe": lambda: pc.OCFE(pc.Grid(grid.edges[::3]), points=5),
    }[name]()


@pytest.mark.parametrize("kind", ["batch", "cascade", "upwind", "koren"])
@pytest.mark.parametrize("name", ["smom", "qmom", "finite-volume", "ocfe"])
def test_solute_and_energy_are_conserved(kind, name):
    material = replace(pc.L_ALANINE, nucleation="1e7 * S**2", agglomeration=None if name == "smom" else "1e-9 * S**2")
    assert max(drift(kind, material, method_on(name, pc.Grid.geometric(20e-6, 1e-3, 12)))) < 1e-6


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(["qmom", "finite-volume"]),
    grid=st.builds(
        lambda make, top, n: make(5e-6, top, n),
        st.sampled_from([pc.Grid.uniform, pc.Grid.geometric]),
        st.floats(4e-4, 2e-3),
        st.integers(8, 16),
    ),
    growth=st.sampled_from(["3e-6 * S", "5e-5 * S**2 * (1 + 2e3 * L)**0.5", "2e-5 * (c - c_sat)"]),
    kernel=st.sampled_from([("constant", 1e-11), ("sum", 3.0), ("shear", 0.3), ("brownian", 3e-12)]),
    breakage=st.sampled_from([None, "1e9 * v"]),
)
def test_conservation_holds_for_any_kinetics_and_grid(name, grid, growth, kernel, breakage):
    material = replace(pc.L_ALANINE, growth=growth, kernel=kernel[0], agglomeration=kernel[1], breakage=breakage)
    assert max(drift("cascade", material, method_on(name, grid))) < 1e-6
