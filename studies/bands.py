"""Surrogates with bands on the single-stage MSMPR: coverage, extrapolation, and three uses in closed loop.

python -m studies.bands FOLDER
"""

import time

import numpy as np
import pandas as pd
from pyomo.core import value

import pyocryst as pc
from pyocryst.plots.prediction_plot import plot_prediction
from pyocryst.surrogates import prediction
from pyocryst.surrogates.data.windows import pairs
from studies import trained
from studies.common import FIGURES, machine, print_table, verdict

CASE, LIMITED, LIMIT = "single-stage-msmpr", "supersaturation", 0.03
INPUTS, OUTPUTS = (names.split(",") for names in trained.SIGNALS[CASE])
MODELS = {
    "bll": (9_000, pc.Training(uncertainty="bll")),
    "cqr": (9_000, pc.Training(uncertainty="cqr")),
    "gp": (5_000, pc.Training("gp")),
}
FRESH = 10_000
JITTER = 0.05
"""The relative standard deviation of an unsteady plant's flows about the values asked for, anew in each sample."""
PATIENT = {"control.time_limit": 3600}
CHANCE = {f"control.limits.{LIMITED}.probability": 0.95}


def table(folder, samples, seed):
    if not (path := folder / f"{samples}-{seed}.csv").exists():
        pc.sample(CASE, samples, seed, workers=1, out=path)
    return pd.read_csv(path)


def jittered(move, random, jitter):
    return {name: move[name] * random.lognormal(0, jitter) for name in INPUTS}


def unsteady(frame):
    """The same moves on the unsteady plant. The table shows only what was asked for."""
    case, random, rows = pc.load_case(CASE), np.random.default_rng(0), []
    for _, experiment in frame.groupby("experiment"):
        plant = case.plant()
        for move in experiment[["experiment", *INPUTS]].to_dict("records"):
            rows.append(plant.measurement | move)
            plant.hold(jittered(move, random, JITTER))
    return pd.DataFrame(rows)


def surrogate(folder, name, jitter=0.0):
    if not (path := folder / f"{name}-{jitter}.onnx").exists():
        samples, settings = MODELS[name]
        data = table(folder, samples, 0)
        records = pc.read_records(unsteady(data) if jitter else data, INPUTS, OUTPUTS)
        began = time.process_time()
        pc.save_surrogate(pc.train(records, settings), path)
        path.with_suffix(".seconds").write_text(str(time.process_time() - began))
    return pc.load_surrogate(path)


def coverage(folder, models, fresh):
    rows, met = [], []
    for name, model in models.items():
        step, free = (
            pc.predict(model, fresh, one_step=one, on_notice=print).attrs["coverage"] for one in (True, False)
        )
        shares, overall = [step[y] for y in OUTPUTS], np.mean(list(step.values()))
        cells = [f"{share:.1%}" for share in (overall, *shares, np.mean(list(free.values())))]
        rows.append([name, MODELS[name][0], round(trained.seconds(folder / f"{name}-0.0.onnx")), *cells])
        met.append(verdict(f"{name} covers {overall:.1%} of one-step errors, of 87% to 93%", 0.87 <= overall <= 0.93))
        claim = f"{name} covers {min(shares):.1%} to {max(shares):.1%} output by output, of 87% to 93%"
        met.append(verdict(claim, min(shares) >= 0.87 and max(shares) <= 0.93))
    header = ["Bands", "Samples", "Training (CPU s)", "All", *OUTPUTS, "Free run, all"]
    print_table(f"Errors inside the 90% bands, on {FRESH:,} fresh samples ({machine()})", header, rows)
    return met


def widths(model, frame):
    """Of the one-step bands over their usual widths, and the errors in the same unit. By row and output."""
    windows, following = pairs(model, pc.read_records(frame, INPUTS, OUTPUTS, on_notice=lambda _: None))
    return (x / model.bands.usual for x in (model.spread(windows).sum(axis=1), following - model.one_step(windows)))


def extrapolation(models, fresh):
    """Start-ups at feed flows above the training range, which ends at 60 mL/s."""
    flows, found = (
        (7e-5, 9e-5, 12e-5),
        {name: [np.median(next(widths(model, fresh)))] for name, model in models.items()},
    )
    for flow in flows:
        plant = pc.load_case(CASE).plant()
        for _ in range(40):
            plant.hold({"F_feed": flow, "F_jacket": 1e-5})
        for name, model in models.items():
            found[name].append(np.median(next(widths(model, plant.to_frame()))))
    header = ["Bands", "Fresh samples", *(f"{flow * 1e6:.0f} mL/s" for flow in flows)]
    print_table("Median one-step width, over the usual one", header, [[name, *row] for name, row in found.items()])
    return [verdict(f"{name} widens at each step outwards", all(np.diff(found[name]) > 0)) for name in ("bll", "gp")]


def closed_loop(model, changes):
    case = pc.load_case(CASE, PATIENT | changes)
    loop, seconds = case.loop(model), []
    for _ in range(case.steps):
        began = time.process_time()
        loop.step()
        seconds.append(time.process_time() - began)
    return loop.result(), np.median(seconds)


def loops(models):
    rows, options = (
        [],
        {"trust_region = 2": {"control.trust_region": 2}, "bands = true": {"control.uncertain.bands": True}},
    )
    for name, model in models.items():
        for label, changes in {"none": {}, **options}.items():
            run, seconds = closed_loop(model, changes)
            (width, error), frame = widths(model, run.trajectory), run.trajectory
            figures = [f"{run.cost:.1f}", f"{frame[LIMITED].max():.5f}", int((frame[LIMITED] > LIMIT).sum())]
            rows.append([name, label, *figures, width.max(), abs(error).max(), round(1e3 * seconds), run.failed_steps])
    header = ["Bands", "Option", "Cost", "Peak", "Samples over", "Widest band", "Largest error", "Step (CPU ms)"]
    print_table("Closed loop, 100 samples", [*header, "Failed steps"], rows)
    return [verdict("no step failed", not any(row[-1] for row in rows))]


def held(model, changes, jitter, runs):
    """For each sample in which the plan's first step is at the limit, whether the plant then kept it. And the rest."""
    case, kept, active, costs = pc.load_case(CASE, PATIENT | changes), [], [], []
    for seed in range(runs):
        plant, controller, random = case.plant(), case.controller(model), np.random.default_rng(1 + seed)
        move, cost = {name: plant.measurement[name] for name in INPUTS}, 0.0
        for _ in range(case.steps):
            last, move = move, controller.step({name: plant.measurement[name] for name in OUTPUTS} | dict(move))
            active.append(value(controller.model.limit[LIMITED, "max", 1].body) > -1e-4)
            after = plant.step(jittered(move, random, jitter))
            kept.append(after[LIMITED] <= LIMIT)
            cost += controller.goal.stage_cost(after, {"L43": controller.goal.track["L43"].setpoint}, move, last)
        costs.append(cost)
    return np.array(kept)[active], np.array(kept), np.mean(costs)


def chance(folder, models):
    rows, met = [], []
    trials = [("Steady", name, model, 0.0, 1) for name, model in models.items()]
    for plant, name, model, jitter, runs in [*trials, ("Unsteady", "cqr", surrogate(folder, "cqr", JITTER), JITTER, 5)]:
        results = [held(model, changes, jitter, runs) for changes in ({}, CHANCE)]
        cells = [
            [f"{active.sum()} of {len(active)}", f"{every.mean():.1%}", f"{cost:.1f}"]
            for active, every, cost in results
        ]
        rows.append([plant, name, *cells[0], *cells[1]])
        share = results[1][0].mean()
        met.append(
            verdict(f"{plant} plant, {name}: the limit holds in {share:.1%} of active samples, of 93%", share >= 0.93)
        )
    header = [f"{what}, {how}" for how in ("plain", "95%") for what in ("Held when active", "Held in all", "Cost")]
    print_table("A chance constraint", ["Plant", "Bands", *header], rows)
    return met


def main():
    folder = trained.parser(__doc__).parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    models, fresh = {name: surrogate(folder, name) for name in MODELS}, table(folder, FRESH, 1)
    met = coverage(folder, models, fresh) + extrapolation(models, fresh) + loops(models) + chance(folder, models)
    plant = pc.load_case(CASE).plant()
    for flow in np.repeat([3e-5, 5e-5, 8e-5, 4e-5], 25):
        plant.hold({"F_feed": flow, "F_jacket": 1e-5})
    result = prediction.compare(models["bll"], plant.to_frame(), None, False, print)
    plot_prediction(result, "Feed flows of 30, 50, 80 and 40 mL/s").savefig(FIGURES / "bands.png", dpi=100)
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
