"""The two-stage MSMPR under uncertainty: python -m studies.uncertainty [estimation] [plants] [chance] [endurance]"""

import resource
import sys
import time
from statistics import median

import numpy as np

import pyocryst as pc
from pyocryst.plots.campaign_plot import plot_envelope
from pyocryst.plots.trajectory_plot import plot_trajectory
from studies.common import FIGURES, machine, print_table, verdict

CASE, KG = "measured-msmpr", 5.857e-5
SETTLED = ["L43", "F_feed", "supersaturation_1", "supersaturation_2"]
FULL_STATE = {"sensors": None, "estimator": None}


def run(overrides, plant=None):
    case = pc.load_case(CASE, overrides)
    return case.loop(plant=case.as_plant(plant or {})).run(case.steps)


def estimation():
    rows, gaps, errors = [], [], []
    for factor in (0.8, 1.2):
        real = {"material.parameters.kg": factor * KG}
        ideal = run({**FULL_STATE, **real})
        rows.append([factor, "full state, right model", f"{ideal.cost:.1f}", "", "", ideal.violation_percent])
        for name, chosen in {
            "EKF": {},
            "MHE": {"estimator.type": "mhe"},
            "EKF, kg fixed": {"estimator.unknown": {}},
        }.items():
            result = run(chosen, real)
            ends = result.trajectory[SETTLED][-30:].mean() / ideal.trajectory[SETTLED][-30:].mean()
            gap, found = 100 * float((ends - 1).abs().max()), result.observed.get("estimated_kg")
            error = "" if found is None else 100 * float(found.iloc[-1] / (factor * KG) - 1)
            rows.append([factor, name, f"{result.cost:.1f}", gap, error, result.violation_percent])
            if found is not None:
                gaps.append(gap), errors.append(abs(error))
            if (factor, name) == (0.8, "EKF"):
                figure = plot_trajectory(
                    result.to_frame(), result.goal.inputs, result.goal, "Growth 20% below the model's"
                )
                figure.savefig(FIGURES / "estimation.png", dpi=80)
    header = ["Plant's kg / model's", "", "Cost", "Largest settled gap (%)", "Error of kg (%)", "Violation (%)"]
    print_table("150 steps; the gap is that of the means over the last 30", header, rows)
    return [verdict("settles within 1%", max(gaps) <= 1), verdict("kg is found within 2%", max(errors) <= 2)]


def plants():
    coolant = {"coolant.temperature": [282.0, 288.0]}
    common = {**FULL_STATE, "run.steps": 100, "campaign.plants": 50, "campaign.vary": coolant}
    controllers = {"Nominal NMPC": {}, "Multi-stage NMPC": {"control.uncertain": coolant}, "PI": {"control.type": "pi"}}
    rows, worst = [], {}
    for name, chosen in controllers.items():
        result = pc.campaign(pc.load_case(CASE, common | chosen))
        runs, peak = result.runs, result.trajectories.filter(like="supersaturation").to_numpy().max()
        worst[name] = runs["violation_percent"].max()
        figures = [runs["violation_percent"].mean(), worst[name], f"{peak:.5f}", runs["failed_steps"].sum()]
        rows.append([name, f"{runs['cost'].mean():.1f}", *figures, (runs["status"] != "completed").sum()])
        if name.startswith("Multi"):
            plot_envelope(result.envelope(), result.goal, f"{name}, 50 plants").savefig(
                FIGURES / "campaign.png", dpi=80
            )
    header = ["", "Mean cost", "Mean violation (%)", "Worst (%)", "Highest S", "Failed steps", "Failed runs"]
    print_table("50 plants with the coolant from 282 to 288 K, 100 steps", header, rows)
    return [verdict("multi-stage NMPC holds the limit to 0.01%", worst["Multi-stage NMPC"] <= 0.01)]


def chance():
    rows = []
    for probability in (0.5, 0.95):
        limits = {f"control.limits.supersaturation_{i}.probability": probability for i in (1, 2)}
        chosen = {**limits, "run.steps": 100, "campaign.plants": 10, "campaign.vary": {"kg": ["-20 %", "+20 %"]}}
        result = pc.campaign(pc.load_case(CASE, chosen))
        later = result.trajectories.query("time > 0").filter(like="supersaturation")
        rows.append([probability, 100 * float((later <= 0.03).to_numpy().mean()), f"{result.runs['cost'].mean():.1f}"])
    print_table(
        "10 plants with kg within 20%, 100 steps, EKF", ["Probability", "Samples within (%)", "Mean cost"], rows
    )
    return [verdict("a 95% limit holds in at least 93% of samples", rows[-1][1] >= 93)]


def endurance():
    """One solve in ten may take no iteration, and so may forty in a row every 500 steps."""
    dropouts = {f"sensors.{name}.dropout": 0.2 for name in pc.load_case(CASE).sensors().sensors}
    setpoint = [[k * 150_000, size] for k, size in enumerate([800e-6, 700e-6] * 4)]
    case = pc.load_case(
        CASE, {**dropouts, "control.track.L43.setpoint": setpoint, "control.solver_options": {"max_iter": 500}}
    )
    loop, random, rows = (
        case.loop(plant=case.as_plant({"material.parameters.kg": 0.8 * KG})),
        np.random.default_rng(0),
        [],
    )
    for part in range(4):
        seconds = []
        for k in range(500):
            loop.controller.settings.solver_options["max_iter"] = 0 if random.random() < 0.1 or 300 <= k < 340 else 500
            began = time.process_time()
            loop.step()
            seconds.append(time.process_time() - began)
        rows.append(
            [500 * (part + 1), median(seconds), round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)]
        )
    result = loop.result()
    print_table(f"Endurance ({machine()})", ["Steps", "Median CPU time of a sample (s)", "Peak (MB)"], rows)
    inside = all(result.trajectory[name].between(term.min, term.max).all() for name, term in result.goal.inputs.items())
    return [
        verdict(
            f"{result.failed_steps} failed steps, and every input within its bounds", inside and result.failed_steps > 0
        ),
        verdict("time and memory stay flat", rows[-1][1] < 1.3 * rows[0][1] and rows[-1][2] < rows[0][2] + 20),
    ]


def main():
    parts = {part.__name__: part for part in (endurance, estimation, plants, chance)}
    met = [holds for name in sys.argv[1:] or parts for holds in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
