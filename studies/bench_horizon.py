"""How the two-stage MSMPR's controller grows with its horizon: python -m studies.bench_horizon"""

import sys
import time

import numpy as np

from studies.common import isolated, machine, peak_mb, print_table, verdict
from studies.loops import step

HORIZONS, STEPS = (30, 100, 300), 10
ABOUT_LINEAR = 1.3
"""By what factor a further sample may cost more in the longer horizons than in the shorter ones."""


def measure(horizon, solver):
    """A first, tiny controller takes the imports and caches out of the build."""
    import pyocryst as pc

    case = pc.load_case("two-stage-msmpr", {"control.horizon": horizon, "control.solver": solver})
    case.changed({"control.horizon": 1}).controller()
    began = time.process_time()
    controller = case.controller()
    built = {"build_seconds": time.process_time() - began, "built_mb": peak_mb()}
    return built | {"step_seconds": pc.ClosedLoop(case.plant(), controller).run(STEPS).step_seconds}


def main():
    runs = {(horizon, "pyocryst.ipopt"): isolated(measure, horizon, "pyocryst.ipopt") for horizon in HORIZONS}
    # The longest horizon has too many moves to condense, so its real-time steps would be IPOPT's.
    real_time = {(horizon, "pyocryst.rti"): isolated(measure, horizon, "pyocryst.rti") for horizon in HORIZONS[:-1]}
    header = ["Horizon", "Solver", "Build (s)", "Built (MB)", "First step (s)", "Median step (s)", "Peak (MB)"]
    rows = [
        [*key, run["build_seconds"], round(run["built_mb"]), run["step_seconds"][0], step(run), round(run["peak_mb"])]
        for key, run in (runs | real_time).items()
    ]
    print_table(f"Two-stage MSMPR, first {STEPS} steps ({machine()})", header, rows)
    met = []
    for key, unit in (("build_seconds", "s"), ("built_mb", "MB")):
        early, late = np.diff([run[key] for run in runs.values()]) / np.diff(HORIZONS)
        claim = f"a further sample takes {early:.3g} {unit} up to {HORIZONS[1]}, and {late:.3g} {unit} beyond"
        met.append(verdict(claim, late <= ABOUT_LINEAR * early))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
