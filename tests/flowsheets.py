"""Flowsheets that several test modules use."""

import sys
from pathlib import Path

from idaes.core import FlowsheetBlock
from pyomo.environ import ConcreteModel, SolverFactory, units
from pyomo.network import Arc

import pyocryst as pc

SEEDS = pc.Normal(1e8, 100e-6, 10e-6)
FEED = pc.Slurry(323.15, seeds=SEEDS)
VESSEL = pc.Vessel(volume=0.1, jacket_volume=0.02, UA=500.0)
COOLANT = pc.Coolant(285.0)


def flowsheet(*times, time_units=units.s):
    """An empty flowsheet: dynamic over 0 and these times, or else in steady state."""
    m = ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=any(times), time_set=[0, *filter(None, times)], time_units=time_units)
    return m


def cascade(m, stages=2, material=pc.L_ALANINE, pbe=None, feed=FEED, flow=3.5e-5, jacket_flow=6e-6):
    """Add a feed and some tanks, `m.fs.tank[1]` onwards, and return the model."""
    common = {"material": material, "pbe": pbe or pc.SMOM()}
    m.fs.feed = pc.Feed(**common, slurry=feed, flow=flow)
    m.fs.tank = pc.MSMPR(range(1, stages + 1), **common, vessel=VESSEL, coolant=COOLANT)
    for i, (source, tank) in enumerate(zip([m.fs.feed, *m.fs.tank.values()], m.fs.tank.values(), strict=False)):
        m.fs.add_component(f"pipe_{i}", Arc(source=source.outlet, destination=tank.inlet))
        tank.F_jacket.fix(jacket_flow)
    return m


def pounce():
    """An independent solver that reads NL files."""
    return SolverFactory("asl", executable=str(Path(sys.executable).with_name("pounce")), options={"solver": "pounce"})


def tubular(m, material=pc.L_ALANINE, pbe=None, feed=FEED, **design):
    """Add a feed and `m.fs.tube`, and return the model."""
    common = {"material": material, "pbe": pbe or pc.SMOM()}
    tube = pc.Tube(**{"length": 30.0, "diameter": 4e-3, "jacket_volume": 7.54e-4, "U": 500.0, **design})
    m.fs.feed = pc.Feed(**common, slurry=feed, flow=4e-6)
    m.fs.tube = pc.Tubular(**common, tube=tube, coolant=pc.Coolant(295.0))
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tube.inlet)
    m.fs.tube.segment[:].F_jacket.fix(3e-6)
    return m
