"""Minimum-time start-up: take an MSMPR from a tank full of feed to its steady operating point.

The final time is free. The flowsheet is discretised over a guess of it, and one variable stretches every element.
The objective is the duration in hours.
"""

import pyomo.environ as pe
from idaes.core import FlowsheetBlock
from pyomo.network import Arc

import pyocryst as pc

GUESS = 6 * 3600  # s
FEED = pc.Slurry(323.15, "saturated", pc.Normal(number=1e8, mean=100e-6, std=10e-6))
BANDS = {"L43": 0.02, "mu3": 0.02, "supersaturation": 0.02}  # how near to the operating point, as a share of it


def flowsheet(**time):
    """At the inputs of the operating point."""
    m = pe.ConcreteModel()
    m.fs = FlowsheetBlock(time_units=pe.units.s, **time)
    common = {"material": pc.L_ALANINE, "pbe": pc.SMOM()}
    m.fs.feed = pc.Feed(**common, slurry=FEED, flow=2.7e-5)
    m.fs.tank = pc.MSMPR(**common, vessel=pc.Vessel(0.1, jacket_volume=0.02, UA=500), coolant=pc.Coolant(285))
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tank.inlet)
    m.fs.tank.F_jacket.fix(5e-6)
    return m


def build(elements=20):
    steady = flowsheet(dynamic=False)
    pc.initialize(steady)
    target = {name: pe.value(signal) for name, signal in steady.fs.tank.signals().items()}

    m = flowsheet(dynamic=True, time_set=[0, GUESS])
    tank, time = m.fs.tank, m.fs.time
    pe.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    pc.initialize(m)  # simulates the start-up at constant inputs, as the first guess

    m.stretch = pe.Var(initialize=1, bounds=(0.05, 5))
    for row in m.component_data_objects(pe.Constraint):
        if row.parent_component().local_name.endswith("_disc_eq"):  # pyomo.dae's "rate == slope of the polynomial"
            rate, slope = row.expr.args
            row.set_value(m.stretch * rate == slope)

    later = list(time)[1:]
    m.held = pe.ConstraintList()  # each input is constant over an element
    for flow, low, high in ((m.fs.feed.flow, 1e-5, 6e-5), (tank.F_jacket, 0, 5e-5)):
        for t in later:
            flow[t].unfix()
            flow[t].bounds = low, high
            if t != (end := time.get_upper_element_boundary(t)):
                m.held.add((flow[t] - flow[end]) / high == 0)

    m.no_nucleation = pe.Constraint(later, rule=lambda m, t: tank.supersaturation[t] / 0.035 <= 1)
    m.arrived = pe.Constraint(BANDS, rule=lambda m, y: (-BANDS[y], tank.signals()[y] / target[y] - 1, BANDS[y]))
    m.hours = pe.Objective(expr=m.stretch * GUESS / 3600)
    return m


if __name__ == "__main__":
    m = build()
    pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
    print("until (h)    F_feed  F_jacket      S  L43 (µm)")
    for t in m.fs.time.get_finite_elements()[1:]:
        flows = f"{m.fs.feed.flow[t]():9.2e} {m.fs.tank.F_jacket[t]():9.2e}"
        state = f"{m.fs.tank.supersaturation[t]():6.4f} {1e6 * m.fs.tank.signals(t)['L43']():9.0f}"
        print(f"{t * m.stretch() / 3600:9.2f} {flows} {state}")
