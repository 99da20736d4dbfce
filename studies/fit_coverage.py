"""Do the 95% intervals of `fit` cover the true parameters 95% of the time? python -m studies.fit_coverage [SEEDS]"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.stats import binom

import pyocryst
from studies.common import machine, print_table, verdict

NOISE = {"c": 0.002, "mu0": 0.05, "mu1": 0.04, "mu2": 0.03, "mu3": 0.03}
FREE = {"kb": {}, "kg": {"arrhenius": "Eg"}, "g": {}, "s0": {}}
COOLING = ((313.0, 0.0, 0.159), (313.0, 0.5, 0.158), (303.0, 0.7, 0.142))  # K, K per sample, kg/kg


def exact_batches(case):
    """From the plant, whose integrator is not the one that fits."""
    frames = []
    for k, (start, rate, concentration) in enumerate(COOLING):
        steps = [[180.0 * i, start - rate * i] for i in range(20)]
        changes = {"inputs.T.value": steps, "initial.concentration": concentration, "run.sample_time": 180.0}
        frames.append(case.changed(changes).plant().run(20)[["time", "T", *NOISE]].assign(experiment=k))
    return pd.concat(frames, ignore_index=True)


def noisy(exact, seed, persistence):
    random, table = np.random.default_rng(seed), exact.copy()
    for name, sigma in NOISE.items():
        errors = random.standard_normal(len(table))
        for i in np.flatnonzero(table.time > 0):
            errors[i] = persistence * errors[i - 1] + np.sqrt(1 - persistence**2) * errors[i]
        table[name] *= np.exp(sigma * errors)
    return table


def main(seeds):
    case = pyocryst.load_case("k2so4-batch")
    truth = dict(case.system.model.fs.material.parameters.extract_values())
    guesses = {"kb": 3 * truth["kb"], "kg": truth["kg"] / 3, "g": 1.5, "s0": truth["s0"] - 2}
    wrong = case.changed({f"material.parameters.{name}": guess for name, guess in guesses.items()})
    exact, began, names = exact_batches(case), time.process_time(), [*FREE, "Eg"]
    rows, pooled = [], {}
    for initial, persistence in (("first-row", 0.0), ("fitted", 0.0), ("fitted", 0.6)):
        fitting = wrong.changed({"fit": {"parameters": FREE, "initial": initial, "starts": 1}})
        fits = [pyocryst.fit(fitting, noisy(exact, seed, persistence)).parameters for seed in range(seeds)]
        covered = {n: np.mean([fit[n].low <= truth[n] <= fit[n].high for fit in fits]) for n in names}
        ratios = {n: np.median([fit[n].value for fit in fits]) / truth[n] for n in names}
        noise = f"correlated, {persistence}" if persistence else "independent"
        rows.append([f"`{initial}`", noise, *(f"{covered[n]:.0%} ({ratios[n]:.3f})" for n in names)])
        pooled[initial, noise] = np.mean(list(covered.values()))
    title = f"Coverage, and the median estimate over the truth; {seeds} seeds, {time.process_time() - began:.0f} CPU s"
    print_table(f"{title}; {machine()}", ["`initial`", "Noise", *names], rows)
    low, high = np.array(binom.interval(0.95, seeds, 0.95)) / seeds
    claims = [
        (f"{key}: {share:.1%} within {low:.0%} to {high:.0%}", low <= share <= high) for key, share in pooled.items()
    ]
    return all([verdict(*claim) for claim in claims])  # noqa: C419 - print every one


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 100))
