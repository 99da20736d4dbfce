"""NMPC of seeded variations of the MSMPR cascade, with no tuning: python -m studies.variations [COUNT]"""

import sys
from statistics import median

import numpy as np

import pyocryst as pc
from studies.common import print_table, verdict

STEPS = 40
GROWTH = {
    "tanh": "kg * S**2 * tanh(0.913 / S)",
    "power": "kg * 0.03**(2 - g) * S**g",
    "Arrhenius": "kg * 0.03**(2 - g) * exp(-3000 * (1 / T - 1 / 318)) * S**g",
}


def variation(seed):
    """Overrides of the shipped case. Volumes span 1 L to 3 m³, and sizes 20 µm to over 1 mm."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    stages, volume, seed_size, limit = 1 + seed % 5, between(1e-3, 3), between(20e-6, 200e-6), between(0.02, 0.08)
    flow, kg = volume / between(3000, 7000), 5.857e-5 * between(0.3, 3) * (0.03 / limit) ** 1.5
    setpoint = seed_size + between(0.5, 1.2) * stages**0.6 * 450e-6
    inputs = {"F_feed": {"value": flow, "min": flow, "max": 3 * flow}}
    weights = {"F_feed": {"scale": flow / 2, "reward": 0.05, "move_weight": 0.1}}
    for i in range(1, stages + 1):
        inputs[f"F_jacket_{i}"] = {"value": 0.0, "min": 0.0, "max": 2.5 * flow}
        weights[f"F_jacket_{i}"] = {"scale": flow / 2, "move_weight": 0.1}
    return {
        "material.growth": list(GROWTH.values())[seed % 3],
        "material.nucleation": f"{between(1e3, 1e6)} * S**2" + (" * mu3 / 1e-2" if seed % 4 else "")
        if seed % 2
        else "none",
        "material.parameters": {"kg": kg, "g": float(rng.uniform(1, 2))},
        "crystallizer": {
            "type": "msmpr",
            "stages": stages,
            "volume": volume,
            "jacket_volume": volume * between(0.1, 0.4),
            "UA": volume * between(3000, 10000),
        },
        "feed.seeds": {
            "shape": "normal",
            "number": between(1e7, 5e8),
            "mean": seed_size,
            "std": seed_size * between(0.03, 0.3),
        },
        "inputs": inputs,
        "control.inputs": weights,
        "control.track": {"L43": {"setpoint": setpoint, "scale": setpoint / 8}},
        "control.limits": {f"supersaturation_{i}": {"max": limit, "penalty": 1000.0} for i in range(1, stages + 1)},
    }


def run(seed, steps=STEPS, horizon=30):
    case = pc.load_case("two-stage-msmpr", {**variation(seed), "control.horizon": horizon})
    return pc.ClosedLoop(case.plant(), case.controller()).run(steps)


def main():
    rows = []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 30):
        result = run(seed)
        reached = result.trajectory["L43"].iloc[-1] / result.goal.track["L43"].setpoint
        seconds = result.step_seconds
        rows.append(
            [seed, 1 + seed % 5, result.failed_steps, result.violation_percent, reached, median(seconds), max(seconds)]
        )
        print(*rows[-1], file=sys.stderr)
    header = ["Seed", "Stages", "Failed", "Violation (%)", "Final L43 / setpoint", "Median step (s)", "Worst step (s)"]
    print_table(f"Variations, {STEPS} steps each", header, rows)
    sys.exit(not verdict("no failed step", not any(row[2] for row in rows)))


if __name__ == "__main__":
    main()
