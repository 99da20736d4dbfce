"""Multi-stage NMPC of the two-stage MSMPR beside do-mpc's, on the same tree: python -m studies.bench_robust"""

import sys

from studies.common import isolated, machine, print_table, verdict
from studies.loops import TIMES, loop, print_ratios, step, times

STEPS, COOLANT, SCENARIOS = 25, 282.6, [285.0, 282.0, 288.0]


def peer(settings):
    from studies import dompc_msmpr

    return dompc_msmpr.run(STEPS, 30, settings, SCENARIOS, COOLANT)


def ours(overrides):
    return isolated(loop, "two-stage-msmpr", {"run.steps": STEPS, **overrides}, None, {"coolant.temperature": COOLANT})


def main():
    tree = {"control.uncertain": {"coolant.temperature": SCENARIOS[1:]}}
    own = {"pyocryst, IPOPT": ours(tree), "pyocryst, real-time": ours(tree | {"control.solver": "pyocryst.rti"})}
    peers = {f"do-mpc, {settings}": isolated(peer, settings) for settings in ("defaults", "warm start", "tuned")}
    runs = {"pyocryst, without scenarios": ours({})} | own | peers
    rows = [[name, f"{run['cost']:.1f}", f"{run['violation_percent']:.4f}", *times(run)] for name, run in runs.items()]
    print_table(f"Coolant at {COOLANT} K, {STEPS} steps ({machine()})", ["", "Cost", "Violation (%)", *TIMES], rows)
    print_ratios(own, peers)
    ratio = step(peers["do-mpc, defaults"]) / step(own["pyocryst, IPOPT"])
    sys.exit(not verdict(f"IPOPT: {ratio:.1f} times faster than do-mpc's defaults, of 3", ratio >= 3))


if __name__ == "__main__":
    main()
