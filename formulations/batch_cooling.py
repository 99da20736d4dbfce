"""An optimal cooling profile: crystallize 30 g per kg of water in two hours, with the fewest new crystals.

The objective is the number of nuclei per seed. Nucleation rises faster with supersaturation than growth does, so the
best profile holds the supersaturation steady: after a first drop to reach it, it cools slowly while the crystals have
little surface, then ever faster.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import pyomo.environ as pe
from idaes.core import FlowsheetBlock

import pyocryst as pc

DURATION, YIELD, MAX_RATE = 7200, 0.03, 1 / 60  # s, kg/kg, K/s
CHARGE = pc.Slurry(323.15, "saturated", pc.Normal(number=1e8, mean=100e-6, std=10e-6))
MATERIAL = replace(pc.L_ALANINE, nucleation="1e7 * S**3")  # per m³ and s; an example, not a measured law


def cooling(ramps=24):
    """The temperature follows this many straight ramps."""
    corners = [DURATION * k // ramps for k in range(ramps + 1)]
    m = pe.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=True, time_set=corners, time_units=pe.units.s)
    m.fs.batch = batch = pc.Batch(material=MATERIAL, pbe=pc.SMOM(), slurry=CHARGE)
    pe.TransformationFactory("dae.collocation").apply_to(m, nfe=max(ramps, 24), ncp=3)
    for t in m.fs.time:
        batch.T[t].fix(CHARGE.temperature - 20 * t / DURATION)
    pc.initialize(m)  # simulates that ramp, as the first guess

    m.rate = pe.Var(range(ramps), bounds=(0, 1), initialize=0.2, doc="Cooling, as a share of MAX_RATE")
    m.ramp = pe.ConstraintList()
    for k, (start, end) in enumerate(pairwise(corners)):
        for t in m.fs.time:
            if start < t <= end:
                batch.T[t].unfix()
                m.ramp.add(batch.T[t] == batch.T[start] - MAX_RATE * m.rate[k] * (t - start))

    first, last = batch.signals(0), batch.signals()
    m.harvest = pe.Constraint(expr=(first["c"] - last["c"]) / YIELD >= 1)
    m.nuclei = pe.Objective(expr=last["mu0"] / pe.value(first["mu0"]) - 1)
    return m


def build():
    return {"linear": partial(cooling, ramps=1), "optimal": cooling}


if __name__ == "__main__":
    m = cooling()
    pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
    for t in m.fs.time.get_finite_elements():
        print(f"{t / 60:4.0f} min  {m.fs.batch.T[t]():.2f} K  S = {m.fs.batch.supersaturation[t]():.4f}")
