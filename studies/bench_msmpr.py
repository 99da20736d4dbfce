"""NMPC of the two-stage MSMPR beside do-mpc: python -m studies.bench_msmpr"""

import sys

from studies.common import isolated, machine, print_table, verdict
from studies.loops import SOLVERS, TIMES, loop, print_ratios, step, times

STEPS, HORIZON = 100, 30
TARGETS = {"pyocryst, IPOPT": 12, "pyocryst, real-time": 50}
"""How many times faster than do-mpc's defaults."""


def peer(settings):
    from studies import dompc_msmpr

    return dompc_msmpr.run(STEPS, HORIZON, settings)


def controls_well(run):
    return run["cost"] <= 392 and run["violation_percent"] <= 0.01 and not run["failed_steps"]


def main():
    same = {"run.steps": STEPS, "control.horizon": HORIZON}
    own = {name: isolated(loop, "two-stage-msmpr", same | {"control.solver": one}) for name, one in SOLVERS.items()}
    peers = {f"do-mpc, {settings}": isolated(peer, settings) for settings in ("defaults", "warm start", "tuned")}
    rows = [
        [name, f"{run['cost']:.1f}", f"{run['violation_percent']:.4f}", *times(run), round(run["peak_mb"])]
        for name, run in (own | peers).items()
    ]
    header = ["", "Cost", "Violation (%)", *TIMES, "Peak (MB)"]
    print_table(f"Two-stage MSMPR, {STEPS} steps, horizon {HORIZON} ({machine()})", header, rows)
    print_ratios(own, peers)
    met = []
    for name, run in own.items():
        met.append(verdict(f"{name}: cost at most 392, violation at most 0.01%, no failed step", controls_well(run)))
        met.append(verdict(f"{name}: under 500 MB", run["peak_mb"] < 500))
    for name, target in TARGETS.items():
        ratio = step(peers["do-mpc, defaults"]) / step(own[name])
        met.append(verdict(f"{name}: {ratio:.1f} times faster than do-mpc's defaults, of {target}", ratio >= target))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
