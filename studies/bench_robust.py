"""Multi-stage NMPC of the two-stage MSMPR beside do-mpc's, on the same tree: python -m studies.bench_robust"""

import sys

from studies.common import isolated, machine, print_table, verdict
from studies.loops import TIMES, loop, step, times

STEPS, COOLANT, SCENARIOS = 25, 282.6, [285.0, 282.0, 288.0]


def peer(warm):
    from studies import dompc_msmpr

    return dompc_msmpr.run(STEPS, 30, dompc_msmpr.WARM_START if warm else {}, SCENARIOS, COOLANT)


def main():
    short, plant = {"run.steps": STEPS}, {"coolant.temperature": COOLANT}
    tree = {**short, "control.uncertain": {"coolant.temperature": SCENARIOS[1:]}}
    runs = {
        "pyocryst, nominal": isolated(loop, "two-stage-msmpr", short, None, plant),
        "pyocryst, multi-stage": isolated(loop, "two-stage-msmpr", tree, None, plant),
        "do-mpc, multi-stage, defaults": isolated(peer, False),
        "do-mpc, multi-stage, warm start": isolated(peer, True),
    }
    rows = [[name, f"{run['cost']:.1f}", f"{run['violation_percent']:.4f}", *times(run)] for name, run in runs.items()]
    print_table(f"Coolant at {COOLANT} K, {STEPS} steps ({machine()})", ["", "Cost", "Violation (%)", *TIMES], rows)
    _, own, defaults, warm = map(step, runs.values())
    print(f"\n{warm / own:.1f} times faster than do-mpc's warm start")
    sys.exit(not verdict(f"{defaults / own:.1f} times faster than do-mpc's defaults, of 3", defaults >= 3 * own))


if __name__ == "__main__":
    main()
