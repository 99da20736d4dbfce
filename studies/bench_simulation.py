"""Simulating the tube beside do-mpc, and Monte Carlo: python -m studies.bench_simulation"""

import sys
import time

import numpy as np

from studies.common import isolated, machine, print_table, verdict

STEPS, TOLERANCE = 60, 1e-9
MOVES = np.random.default_rng(0).uniform([2e-6, 0.5e-6], [6e-6, 6e-6], (STEPS // 5, 2)).repeat(5, axis=0)


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def ours(cells):
    import resource

    import pyocryst as pc
    import pyocryst.cases.build.flowsheet
    import pyocryst.simulation.plant

    imports = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    moves = [{"F_feed": feed, "F_jacket": jacket} for feed, jacket in MOVES]

    def build():
        plant = pc.load_case("tubular", {"crystallizer.cells": cells}).plant()
        plant.step(moves[0])  # SUNDIALS is set up at the first step
        return plant

    plant, built = timed(build)
    last, ran = timed(lambda: [plant.step(move) for move in moves[1:]][-1])
    return {"build": built, "run": ran, "imports_mb": imports, "T": last["T"]}


def peer():
    """do-mpc gets the very same scaled right-hand side, so that only the simulators differ."""
    import casadi as ca

    import pyocryst as pc
    from pyocryst.solvers.symbolic.reduced_dae import Reduced
    from pyocryst.solvers.symbolic.snapshot import values_of
    from studies.dompc_msmpr import do_mpc

    system = pc.load_case("tubular").system
    own, scale = Reduced(system.dae), system.dae.nominal(system.dae.states)
    rates = ca.Function("rates", [own.x, own.p], [own.f])

    def build():
        model = do_mpc.model.Model("continuous")
        x, u = model.set_variable("_x", "x", (len(scale), 1)), model.set_variable("_u", "u", (2, 1))
        model.set_rhs("x", rates(x * scale, ca.vertcat(u, values_of(system.dae.constants))) / scale)
        model.setup()
        simulator = do_mpc.simulator.Simulator(model)
        simulator.set_param(t_step=10.0, abstol=TOLERANCE, reltol=TOLERANCE, integration_tool="cvodes")
        simulator.setup()
        simulator.x0 = system.dae.initial_states() / scale
        simulator.make_step(MOVES[0][:, None])
        return simulator

    simulator, _ = timed(build)
    last, ran = timed(lambda: [simulator.make_step(move[:, None]) for move in MOVES[1:]][-1])
    return {"run": ran, "T": (last.ravel() * scale)[list(system.states).index("T_10")]}


def main():
    small, other, large = isolated(ours, 10), isolated(peer), isolated(ours, 100)
    rows = [
        [name, run["build"], run["run"], round(run["peak_mb"] - run["imports_mb"]), f"{run['T']:.6f}"]
        for name, run in (("pyocryst, 10 cells, 530 states", small), ("pyocryst, 100 cells, 5,300 states", large))
    ]
    rows.insert(1, ["do-mpc, 10 cells", "", other["run"], "", f"{other['T']:.6f}"])
    header = ["", "Build (s)", f"{STEPS - 1} samples (s)", "Memory beyond imports (MB)", "Final T (K)"]
    print_table(f"The tube under random steps, tolerance {TOLERANCE:g} ({machine()})", header, rows)
    growth = [(large["build"] + large["run"]) / (small["build"] + small["run"]), rows[2][3] / rows[0][3]]
    print("\nTen times the cells: {:.1f} times the time to build and run, {:.1f} times the memory.".format(*growth))
    met = [
        verdict("the tube builds in under 10 s", small["build"] < 10),
        verdict("it simulates at least as fast as do-mpc", small["run"] <= other["run"]),
        verdict("ten times the cells cost at most 15 times as much", max(growth) <= 15),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
