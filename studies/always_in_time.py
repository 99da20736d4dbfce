"""Control `hard_plants` and check that no step fails, and that none takes over 5 CPU seconds.

    python -m studies.always_in_time --first 0 --count 200 --workers 2

Each finished plant is appended to the record, so a study that was stopped goes on where it left off.
"""

import argparse
import json
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from statistics import median

import pyocryst as pc
from studies.common import machine, print_table, verdict
from studies.hard_plants import KINDS, HardPlant

SLOW = 5.0
PATIENCE = 60.0
"""The time limit of a step, in seconds. It only keeps a step that crawls from holding up the study."""


def control(seed):
    """One plant's closed loop, with the CPU time of each step over all threads."""
    plant = HardPlant(seed)
    case = pc.Case(plant.document).changed({"control.time_limit": PATIENCE})
    process, controller = case.plant(), case.controller()
    seconds, failures = [], []
    for step in range(case.steps):
        began = time.process_time()
        move = controller.step(process.measurement)
        seconds.append(time.process_time() - began)
        if not move.ok:
            failures.append(f"step {step}: {move.status}")
        process.step(move)
    return {"seed": seed, "kind": plant.kind, "seconds": seconds, "failures": failures}


def guarded(seed):
    """An error counts as a failure of that plant."""
    try:
        return control(seed)
    except (pc.InputError, pc.ComputationError) as error:
        return {"seed": seed, "kind": KINDS[seed % len(KINDS)], "seconds": [], "failures": [f"error: {error}"]}


def run(seeds, workers, record):
    """The results of these seeds, from the record or else from new runs."""
    record.parent.mkdir(parents=True, exist_ok=True)
    lines = record.read_text().splitlines() if record.exists() else []
    done = {result["seed"]: result for result in map(json.loads, lines)}
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # idle threads would count as CPU time
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        for future in as_completed([pool.submit(guarded, seed) for seed in seeds if seed not in done]):
            result = future.result()
            done[result["seed"]] = result
            with record.open("a") as file:
                file.write(json.dumps(result) + "\n")
            slowest = max(result["seconds"], default=0.0)
            print(result["seed"], result["kind"], f"{slowest:.2f} s", *result["failures"], flush=True)
    return [done[seed] for seed in seeds]


def row(name, results):
    seconds = [one for result in results for one in result["seconds"]] or [float("nan")]
    return [name, len(results), sum(len(result["failures"]) for result in results), median(seconds), max(seconds)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="how many plants")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--record", type=Path, default=Path("build/always-in-time.jsonl"), help="delete it to rerun")
    options = parser.parse_args()
    results = run(range(options.first, options.first + options.count), options.workers, options.record)

    by_kind = {kind: [result for result in results if result["kind"] == kind] for kind in KINDS}
    rows = [row(name, group) for name, group in (by_kind | {"all": results}).items() if group]
    print_table(machine(), ["Kind", "Plants", "Failed steps", "Median step (CPU s)", "Slowest step (CPU s)"], rows)
    failed = [result["seed"] for result in results if result["failures"]]
    slow = [result["seed"] for result in results if max(result["seconds"], default=0.0) > SLOW]
    claims = {"no step fails": failed, f"no step takes over {SLOW:g} CPU seconds": slow}
    for claim, seeds in claims.items():
        verdict(f"{claim} {seeds or ''}", not seeds)
    return not (failed or slow)


if __name__ == "__main__":
    sys.exit(not main())
