"""The shipped cases of an earlier release, on its code and on today's: python -m studies.bench_release [COMMIT]

Each run is a process of its own, and the two versions take turns. It needs a clone with its history.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from studies.common import machine, print_table, verdict

ROOT = Path(__file__).resolve().parents[1]
RELEASE, ROUNDS, SLOWER = "897cb63", 3, 1.10
SAME = {"simulate": 1e-6, "control": 1e-3}
"""How far a column may differ, over its largest value. The plant's tolerance is 1e-9, and IPOPT's 1e-6."""
FLOORS = {"supersaturation": 1e-3, "overflow": 1e-3}
"""The least size of the columns that may be zero but for rounding."""
RUNS = [
    ("two-stage-msmpr", "control", []),
    ("tubular", "control", ["run.steps=30"]),
    ("two-stage-msmpr", "simulate", []),
    ("tubular", "simulate", []),
]
CHILD = """
import json, sys, time
import pyocryst as pc
import idaes.core, omlt
path, command, *overrides = sys.argv[1:]
case, clock = pc.load_case(path, overrides), time.process_time
began = clock()
plant, controller = case.plant(), case.controller() if command == "control" else None
built, seconds = clock() - began, []
for _ in range(case.steps):
    began = clock()
    move = controller.step(plant.measurement) if controller else None
    middle = clock()
    plant.step(move)
    seconds.append(middle - began if controller else clock() - middle)
print(json.dumps({"build": built, "steps": seconds, "columns": plant.to_frame().to_dict("list")}))
"""


def run(code, case, command, overrides):
    words = [sys.executable, "-c", CHILD, str(case), command, *overrides]
    environment = {**os.environ, "PYTHONPATH": str(code), "OMP_NUM_THREADS": "1"}
    done = subprocess.run(words, cwd=code, env=environment, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def largest_difference(old, new):
    assert list(old) == list(new), "the columns differ"
    sizes = {
        name: max(np.abs(column).max(), FLOORS.get(name.partition("_")[0], 1e-300)) for name, column in old.items()
    }
    return max(np.abs(np.subtract(new[name], old[name])).max() / size for name, size in sizes.items())


def compare(released, name, command, overrides):
    case = released / "models" / f"{name}.toml"
    rounds = [[run(code, case, command, overrides) for code in (released, ROOT)] for _ in range(ROUNDS)]
    measures = {"build": lambda r: r["build"], "median": lambda r: median(r["steps"]), "all": lambda r: sum(r["steps"])}
    best = {key: [min(measure(pair[i]) for pair in rounds) for i in (0, 1)] for key, measure in measures.items()}
    difference = largest_difference(*(result["columns"] for result in rounds[0]))
    cells = [f"{new:.3g} ({new / old:.2f})" for old, new in best.values()]
    passed = difference <= SAME[command] and all(best[key][1] <= SLOWER * best[key][0] for key in ("median", "all"))
    return [f"{command} {name}", *cells, f"{difference:.0e}"], passed


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        results = [compare(Path(folder), *one) for one in RUNS]
    title = f"CPU seconds, the best of {ROUNDS}, with the ratio to {commit}. {machine()}"
    print_table(title, ["", "Build", "Median step", "All steps", "Largest difference"], [row for row, _ in results])
    claim = f"the same numbers, and steps at most {SLOWER:.2f} times as long"
    return 0 if verdict(claim, all(passed for _, passed in results)) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
