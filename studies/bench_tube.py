"""NMPC of the tube, from first principles and with a network, beside the peers: python -m studies.bench_tube"""

import os
import sys
from tempfile import TemporaryDirectory

from studies.common import isolated, machine, print_table, verdict
from studies.loops import TIMES, loop, step, times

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
    # One Radau point is the cheapest collocation there is, so the comparison favours it.
    same = {"transcription": "radau", "degree": 1, "move_blocks": [1, 1, 2, 3, 5, 8], "time_limit": PATIENCE}
    peer = isolated(loop, "tubular", {"run.steps": 2, **{f"control.{key}": value for key, value in same.items()}})
    print(
        f"Collocation: {peer['variables']:,} variables, build {peer['build_seconds']:.3g} s, {peer['peak_mb']:.0f} MB"
    )
    for seconds, count, status in zip(peer["step_seconds"], peer["iterations"], peer["statuses"], strict=True):
        print(f"  a step of {seconds:.3g} s, {count} iterations, {status}")
    met = []
    for name, run in list(runs.items())[:2]:
        print("{}: the same two steps take {:.3g} s and {:.3g} s".format(name, *run["step_seconds"]))
        met += [
            verdict(f"{name}: d50 within 2 µm, T at its limit, no failed step", controls_well(run)),
            verdict(f"{name}: median step at most 1 s, worst 10 s", step(run) <= 1 and max(run["step_seconds"]) <= 10),
            verdict(f"{name}: {step(peer) / step(run):.0f} times faster, of 100", step(peer) >= 100 * step(run)),
            verdict(f"{name}: under 2 GB", run["peak_mb"] < 2000),
        ]
    return met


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


def peer(warm):
    from studies import dompc_msmpr, dompc_narx

    return dompc_narx.run(NET, dompc_msmpr.WARM_START if warm else {})


def surrogate():
    own, defaults, warm = isolated(loop, "tubular", {}, NET), isolated(peer, False), isolated(peer, True)
    table(
        "The tube with a NARX network, 60 steps",
        {"pyocryst": own, "do-mpc, defaults": defaults, "do-mpc, warm start": warm},
    )
    ratios = step(defaults) / step(own), step(warm) / step(own)
    built = min(defaults["build_seconds"], warm["build_seconds"]) / own["build_seconds"]
    return [
        verdict("d50 within 2 µm, T at its limit, no failed step", controls_well(own)),
        verdict(f"{ratios[0]:.1f} times faster than do-mpc's defaults, of 15", ratios[0] >= 15),
        verdict(f"{ratios[1]:.1f} times faster than its warm start, of 8", ratios[1] >= 8),
        verdict(f"builds {built:.1f} times faster, of 5", built >= 5),
    ]


def main():
    parts = {part.__name__: part for part in (first_principles, growth, surrogate)}
    with TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:  # so that compiling is part of the first build
        met = [holds for name in sys.argv[1:] or parts for holds in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
