"""Steady-state design: the smallest cascade of equal tanks that makes 800 µm crystals from a given feed.

The objective is the total volume in m³. More stages need more of it, and give a narrower distribution.
"""

from functools import partial

import pyomo.environ as pe
from idaes.core import FlowsheetBlock

import pyocryst as pc

FLOW = 3.5e-5  # m³/s
FEED = pc.Slurry(323.15, "saturated", pc.Normal(number=1e8, mean=100e-6, std=10e-6))


def design(stages=2):
    m = pe.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.stages = pe.RangeSet(stages)
    common = {"material": pc.L_ALANINE, "pbe": pc.SMOM()}
    vessel = pc.Vessel(volume=0.2 / stages, jacket_volume=0.02, UA=500)
    m.fs.feed = pc.Feed(**common, slurry=FEED, flow=FLOW)
    m.fs.tank = tank = pc.MSMPR(m.stages, **common, vessel=vessel, coolant=pc.Coolant(285))

    @m.fs.Arc(m.stages)
    def pipe(fs, i):
        return {"source": (tank[i - 1] if i > 1 else fs.feed).outlet, "destination": tank[i].inlet}

    tank[:].F_jacket[0].fix(5e-6)
    pc.initialize(m)  # solves the flowsheet as it stands, and scales it

    for i in m.stages:
        tank[i].volume.unfix()
        tank[i].volume.setlb(1e-3)
        tank[i].F_jacket.unfix()
        tank[i].F_jacket.setlb(0)
    m.equal_tanks = pe.Constraint(m.stages - [1], rule=lambda m, i: tank[i].volume == tank[1].volume)
    m.no_nucleation = pe.Constraint(m.stages, rule=lambda m, i: tank[i].supersaturation[0] / 0.03 <= 1)
    m.size = pe.Constraint(expr=tank[stages].signals()["L43"] / 800e-6 == 1)
    m.volume = pe.Objective(expr=sum(tank[:].volume))
    return m


def build():
    return {f"{stages}-stage": partial(design, stages) for stages in (1, 2, 4)}


if __name__ == "__main__":
    for stages in (1, 2, 3, 4):
        m = design(stages)
        pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
        product = m.fs.tank[stages].signals()
        print(f"{stages} × {m.volume() / stages:.4f} m³: CV {product['CV']():.3f}, leaving at {product['T']():.1f} K")
