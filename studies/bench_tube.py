"""NMPC of the tube, from first principles and with a network, beside the peers: python -m studies.bench_tube"""

import os
import sys
from tempfile import TemporaryDirectory

from studies.common import isolated, machine, print_table, verdict
from studies.loops import SOLVERS, TIMES, loop, print_ratios, step, times

NET = "tubular-narx"
PATIENCE = 120.0
"""Seconds for each step of collocation. A step that is cut off there gives a lower bound."""


def quality(run):
    return [f"{run['cost']:.1f}", f"{run['d50'] * 1e6:.1f}", f"{run['T']:.2f}", f"{run['coldest']:.2f}"]


def controls_well(run):
    ends = abs(run["d50"] - 200e-6) <= 2e-6 and abs(run["T"] - 310) <= 0.1
    return ends and run["coldest"] >= 309.9 and not run["failed_steps"]


def table(title, runs):
    header = ["", "Cost", "Final d50 (µm)", "Final T (K)", "Lowest T (K)", *TIMES, "Peak (MB)"]
    rows = [[name, *quality(run), *times(run), round(run["peak_mb"])] for name, run in runs.items()]
    print_table(f"{title} ({machine()})", header, rows)


def first_principles():
    runs = {
        "Generated C, first build": isolated(loop, "tubular"),
        "Without a compiler": isolated(loop, "tubular", {"control.compile": False}),
        "Generated C, advanced step": (ahead := isolated(loop, "tubular", {"control.advanced_step": True})),
        "Generated C, no blocking": isolated(loop, "tubular", {"control.transcription": "single-shooting"}),
    }
    table("The tube from first principles, 60 steps", runs)
    print(f"\nMedian latency of an advanced step: {step({'step_seconds': ahead['latency_seconds']}):.3g} s.")
    met = []
    for name, run in list(runs.items())[:2]:
        met += [
            verdict(f"{name}: d50 within 2 µm, T at its limit, no failed step", controls_well(run)),
            verdict(f"{name}: median step at most 1 s, worst 10 s", step(run) <= 1 and max(run["step_seconds"]) <= 10),
            verdict(f"{name}: under 2 GB", run["peak_mb"] < 2000),
        ]
    return met


def collocation():
    """The same first steps of the same blocked problem. One Radau point is the cheapest collocation there is."""
    radau = {"transcription": "radau", "degree": 1, "move_blocks": [1, 1, 2, 3, 5, 8], "time_limit": PATIENCE}
    forms = {"Generated C": {}, "Without a compiler": {"compile": False}, "Collocation": radau}
    rows = []
    for name, form in forms.items():
        run = isolated(loop, "tubular", {"run.steps": 2, **{f"control.{key}": value for key, value in form.items()}})
        rows.append([name, run["failed_steps"], run["build_seconds"], *run["step_seconds"], round(run["peak_mb"])])
    header = ["", "Failed", "Build (s)", "First step (s)", "Second step (s)", "Peak (MB)"]
    print_table("Single shooting against collocation", header, rows)
    return []


def growth():
    rows = []
    for cells, classes in ((10, 25), (10, 50), (10, 100), (20, 50), (40, 50)):
        size = {"crystallizer.cells": cells, "pbe.classes": classes, "control.move_blocks": [1, 1, 2, 3, 5, 8]}
        run = isolated(loop, "tubular", {**size, "run.steps": 20, "control.time_limit": 600})
        rows.append([cells, classes, cells * (classes + 3), *times(run), round(run["peak_mb"])])
    print_table(
        "Growth with the model, first 20 steps, generated C", ["Cells", "Classes", "States", *TIMES, "Peak (MB)"], rows
    )
    return []


def peer(settings):
    from studies import dompc_narx

    return dompc_narx.run(NET, settings)


def surrogate():
    own = {name: isolated(loop, "tubular", {"control.solver": solver}, NET) for name, solver in SOLVERS.items()}
    peers = {f"do-mpc, {settings}": isolated(peer, settings) for settings in ("defaults", "warm start", "tuned")}
    table("The tube with a NARX network, 60 steps", own | peers)
    print_ratios(own, peers)
    met = []
    for name, run in own.items():
        ratio = step(peers["do-mpc, defaults"]) / step(run)
        built = min(other["build_seconds"] for other in peers.values()) / run["build_seconds"]
        met += [
            verdict(f"{name}: d50 within 2 µm, T at its limit, no failed step", controls_well(run)),
            verdict(f"{name}: {ratio:.0f} times faster than do-mpc's defaults, of 50", ratio >= 50),
            verdict(f"{name}: builds {built:.1f} times faster, of 5", built >= 5),
        ]
    return met


def main():
    parts = {part.__name__: part for part in (first_principles, collocation, growth, surrogate)}
    with TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:  # so that compiling is part of the first build
        met = [holds for name in sys.argv[1:] or parts for holds in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
