"""Transcriptions and network formulations side by side: python -m studies.bench_formulations"""

import sys
from dataclasses import replace
from functools import cache
from statistics import median

import numpy as np

from studies.common import isolated, machine, print_table, verdict
from studies.loops import TIMES, loop, step, times

SIZE = ["Variables", "Jacobian nonzeros", "Hessian nonzeros", "Median iterations"]
BLOCKS = [1, 1, 2, 3, 5, 8, 10]


def size(run):
    return [
        *(f"{run[key]:,}" for key in ("variables", "jacobian_nonzeros", "hessian_nonzeros")),
        int(median(run["iterations"])),
    ]


def settings(steps, **chosen):
    return {"run.steps": steps, **{f"control.{key}": value for key, value in {"time_limit": 60, **chosen}.items()}}


def transcriptions():
    choices = [
        ("radau", "exact", None),
        ("radau", "gauss-newton", None),
        ("radau", "limited-memory", None),
        ("radau", "exact", BLOCKS),
        ("legendre", "exact", None),
        ("multiple-shooting", "exact", None),
        ("multiple-shooting", "gauss-newton", None),
        ("single-shooting", "exact", None),
        ("single-shooting", "secant", None),
        ("single-shooting", "secant", BLOCKS),
    ]
    rows = []
    for transcription, hessian, blocks in choices:
        chosen = {"transcription": transcription, "hessian": hessian} | ({"move_blocks": blocks} if blocks else {})
        run = isolated(loop, "two-stage-msmpr", settings(20, **chosen))
        rows.append([transcription, hessian, len(blocks or range(30)), f"{run['cost']:.1f}", *size(run), *times(run)])
    header = ["Transcription", "Hessian", "Moves", "Cost", *SIZE, *TIMES]
    print_table(f"Two-stage MSMPR, 18 states, first 20 steps ({machine()})", header, rows)

    rows = []
    for transcription, hessian, _ in (choices[0], choices[6], ("single-shooting", "gauss-newton", None), choices[8]):
        small = {
            "crystallizer.cells": 4,
            "pbe.classes": 20,
            **settings(10, transcription=transcription, hessian=hessian),
        }
        run = isolated(loop, "tubular", small)
        rows.append([transcription, hessian, 20, f"{run['cost']:.1f}", *size(run), *times(run)])
    print_table("A tube of 4 cells and 20 classes, 92 states, first 10 steps", header, rows)

    rows = []
    for horizon, target in ((30, False), (10, False), (10, True)):
        run = isolated(loop, "two-stage-msmpr", settings(100, horizon=horizon, terminal_target=target))
        rows.append(
            [horizon, target, f"{run['cost']:.1f}", f"{run['F_feed']:.4e}", f"{run['L43'] * 1e6:.1f}", step(run)]
        )
    header = ["Horizon", "Target", "Cost", "Final F_feed (m³/s)", "Final L43 (µm)", "Median step (s)"]
    print_table("The terminal target, two-stage MSMPR, 100 steps", header, rows)
    ahead = isolated(loop, "two-stage-msmpr", {"control.advanced_step": True})
    latency = median(ahead["latency_seconds"])
    print(f"\nAdvanced step: cost {ahead['cost']:.1f}, step {step(ahead):.3g} s, latency {latency:.3g} s.")
    ends = np.array([run["F_feed"] / 3.4226e-5, run["L43"] / 800e-6])
    return [verdict("a horizon of 10 settles within 1% of the optimum", np.abs(ends - 1).max() <= 0.01)]


@cache
def windows():
    """The shipped network of the tube, and inputs that it meets."""
    import pyocryst as pc

    teacher, case = pc.load_surrogate("tubular-narx"), pc.load_case("tubular")
    table, rows = pc.sample(case, 2400, workers=1), teacher.lag + 1
    y, u = (table[[s.name for s in group]].to_numpy() for group in (teacher.outputs, teacher.inputs))
    x = np.array(
        [
            teacher.window(y[k : k + rows], u[k : k + rows])
            for k in range(len(y) - rows)
            if table["experiment"][k] == table["experiment"][k + rows]
        ]
    )
    return teacher, x


def mimic(widths, activation):
    """A network of this shape that acts like the shipped tube's, from a random hidden part and least squares."""
    from pyocryst.networks.network import Dense, Join, Network

    teacher, x = windows()
    count = len(teacher.outputs)
    mean, spread, random = x.mean(0), x.std(0), np.random.default_rng(0)
    nodes, z = [], x
    for i, width in enumerate(widths):
        weights = random.normal(0, z.shape[1] ** -0.5, (z.shape[1], width)) / (1 if i else spread[:, None])
        nodes.append(Dense(i, weights, random.normal(0, 0.5, width) - (0 if i else mean @ weights), activation))
        z = nodes[-1].apply([z])
    basis = np.hstack([z, (x - mean) / spread, np.ones((len(x), 1))])
    fitted = np.linalg.solve(
        basis.T @ basis + 0.1 * np.eye(basis.shape[1]), basis.T @ (teacher.network.predict(x) - mean[:count])
    )
    hidden, skip, bias = np.split(fitted, [z.shape[1], -1])
    skip = skip / spread[:, None]
    nodes += [
        Dense(len(widths), hidden, bias[0] + mean[:count]),
        Dense(0, skip, -mean @ skip),
        Join("add", (len(widths) + 1, len(widths) + 2)),
    ]
    return replace(teacher, network=Network(x.shape[1], tuple(nodes), {"next": len(nodes)}), knows_start=False)


def network_run(surrogate, horizon, network):
    warm = {"initial.temperature": 315.0, "initial.concentration": 0.177}
    return loop("tubular", {**warm, **settings(5, horizon=horizon, network=network, time_limit=10)}, surrogate)


def networks():
    shapes = [((25,), 10), ((100,), 10), ((25, 25), 10), ((25, 25, 25), 10), ((25,), 40)]
    smooth, rows, gaps, fastest = ("matrix", "reduced-space", "full-space"), [], [], []
    for widths, horizon in shapes:
        runs = [isolated(network_run, mimic(widths, "tanh"), horizon, network) for network in smooth]
        gaps += [abs(run["first_objective"] / runs[0]["first_objective"] - 1) for run in runs]
        fastest.append(step(runs[0]) == min(map(step, runs)))
        cells = [
            f"{run['build_seconds']:.2g} / {step(run):.2g}" + (" *" if run["failed_steps"] else "") for run in runs
        ]
        rows.append(["-".join(map(str, widths)), horizon, *cells])
    print_table(
        f"Tanh networks with 60 inputs: build / median step in seconds ({machine()})",
        ["Hidden", "Horizon", *smooth],
        rows,
    )
    return [
        verdict(f"the smooth formulations' optima differ by {max(gaps):.1g}, of 1e-5", max(gaps) <= 1e-5),
        verdict("the default is the fastest", all(fastest)),
    ]


def relu():
    rows = []
    for network in ("matrix", "complementarity"):
        run = isolated(network_run, mimic((25,), "relu"), 10, network)
        rows.append([network, f"{run['first_objective']:.4f}", *size(run), *times(run)])
    print_table("25 ReLU units, horizon 10, 5 steps", ["", "First objective", *SIZE, *TIMES], rows)
    return []


def main():
    parts = {part.__name__: part for part in (transcriptions, networks, relu)}
    met = [holds for name in sys.argv[1:] or parts for holds in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
