"""Every method in the two-stage cascade, with its default settings: python -m studies.method_agreement"""

import sys
import time

import pyocryst as pc
import pyocryst.cases.build.flowsheet  # now, so that no method is timed with it
from studies.common import machine, print_table, verdict

METHODS = ("smom", "qmom", "finite-volume", "ocfe", "monte-carlo")
FLOWS = {"inputs.F_feed": 3.5e-5, "inputs.F_jacket_1": 6e-6, "inputs.F_jacket_2": 6e-6}


def main():
    rows, exact = [], None
    for method in METHODS:
        began = time.perf_counter()
        size = pc.load_case("two-stage-msmpr", {**FLOWS, "pbe.method": method}).plant().run(100)["L43"]
        exact = size if exact is None else exact
        rows.append(
            [
                method,
                f"{size.iloc[-1] * 1e6:.1f}",
                float(100 * (size / exact - 1).abs().max()),
                time.perf_counter() - began,
            ]
        )
    header = ["Method", "Final L43 (µm)", "Largest gap to SMOM (%)", "Time (s)"]
    print_table(f"Two-stage MSMPR, open loop, 100 samples ({machine()})", header, rows)
    agree = verdict("all within 2% at every sample", max(row[2] for row in rows) < 2)

    rows = []
    tracking = {
        "finite volumes, d50": {
            "pbe.method": "finite-volume",
            "pbe.classes": 30,
            "control.track": {"d50": {"setpoint": 500e-6, "scale": 100e-6}},
        },
        "QMOM with agglomeration, L43": {"pbe.method": "qmom", "material.agglomeration": "2e-11 * S"},
    }
    for name, overrides in tracking.items():
        case = pc.load_case("single-stage-msmpr", overrides)
        result = pc.ClosedLoop(case.plant(), case.controller()).run(60)
        ((signal, track),) = result.goal.track.items()
        gap = float(100 * (result.trajectory[signal].iloc[-20:] / track.setpoint - 1).abs().max())
        seconds = sorted(result.step_seconds)
        rows.append([name, round(track.setpoint * 1e6), gap, result.failed_steps, seconds[30], seconds[-1]])
    header = [
        "",
        "Setpoint (µm)",
        "Largest gap in the last 20 steps (%)",
        "Failed",
        "Median step (s)",
        "Worst step (s)",
    ]
    print_table("Single-stage MSMPR under NMPC, 60 steps, horizon 30", header, rows)
    sys.exit(not (verdict("within 2%, and no failed step", all(row[2] < 2 and not row[3] for row in rows)) and agree))


if __name__ == "__main__":
    main()
