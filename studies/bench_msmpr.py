"""NMPC of the two-stage MSMPR beside do-mpc: python -m studies.bench_msmpr"""

import sys
import time
from statistics import median

from studies.common import isolated, machine, print_table, verdict

STEPS, HORIZON = 100, 30


def ours(steps, horizon):
    import pyocryst as pc
    import pyocryst.cases.build.controllers

    case = pc.load_case("two-stage-msmpr", {"control.horizon": horizon})
    began = time.perf_counter()
    controller = case.controller()
    built = time.perf_counter() - began
    result = pc.ClosedLoop(case.plant(), controller).run(steps)
    return {
        **{name: getattr(result, name) for name in ("cost", "violation_percent", "failed_steps", "step_seconds")},
        "build_seconds": built,
        "iterations": sum(move.iterations for move in result.moves),
    }


def peer(warm, extra):
    from studies import dompc_msmpr

    return dompc_msmpr.run(STEPS, HORIZON, {**(dompc_msmpr.WARM_START if warm else {}), **extra})


def main():
    adaptive = {"ipopt.mu_strategy": "adaptive"}
    runs = {
        "pyocryst": isolated(ours, STEPS, HORIZON),
        "do-mpc, defaults": isolated(peer, False, {}),
        "do-mpc, warm start": isolated(peer, True, {}),
        "do-mpc, warm start, adaptive barrier, tol 1e-6": isolated(peer, True, {**adaptive, "ipopt.tol": 1e-6}),
        "pyocryst, ten times the horizon": isolated(ours, STEPS, 10 * HORIZON),
    }
    steps = {name: median(run["step_seconds"]) for name, run in runs.items()}
    header = [
        "",
        "Cost",
        "Violation (%)",
        "Failed",
        "Build (s)",
        "Median step (s)",
        "Ratio",
        "Worst step (s)",
        "Peak (MB)",
    ]
    rows = [
        [
            name,
            f"{run['cost']:.1f}",
            f"{run['violation_percent']:.4f}",
            run["failed_steps"],
            run["build_seconds"],
            steps[name],
            steps[name] / steps["pyocryst"],
            max(run["step_seconds"]),
            round(run["peak_mb"]),
        ]
        for name, run in runs.items()
    ]
    print_table(f"Two-stage MSMPR, {STEPS} steps, horizon {HORIZON} ({machine()})", header, rows)
    short, *_, long = runs.values()
    per_iteration = [sum(run["step_seconds"]) / run["iterations"] for run in (short, long)]
    print(f"\nAt ten times the horizon an iteration takes {per_iteration[1] / per_iteration[0]:.1f} times as long.\n")
    own, defaults, *warm, _ = steps.values()
    met = [
        verdict(
            "cost at most 392, violation at most 0.01%", short["cost"] <= 392 and short["violation_percent"] <= 0.01
        ),
        verdict("no failed step", short["failed_steps"] == 0),
        verdict("5 times faster than do-mpc's defaults", defaults >= 5 * own),
        verdict("2 times faster than do-mpc's best warm start", min(warm) >= 2 * own),
        verdict("under 500 MB", short["peak_mb"] < 500),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
