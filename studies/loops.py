"""A closed loop of a shipped case, timed and summed up for a table."""

import time
from statistics import mean, median

from studies.common import print_table


def loop(name, overrides=None, model=None, plant=None):
    """The libraries are imported first, so that the build time is the model's alone."""
    import pyocryst as pc
    import pyocryst.cases.build.controllers
    import pyocryst.control.surrogate.discrete
    import pyocryst.surrogates.storage

    case = pc.load_case(name, overrides)
    began = time.perf_counter()
    controller = case.controller(model)
    built = time.perf_counter() - began
    result = pc.ClosedLoop((case.as_plant(plant) if plant else case).plant(), controller).run(case.steps)
    last = result.trajectory.iloc[-1]
    kept = ("cost", "violation_percent", "failed_steps", "handed_over_steps", "step_seconds", "latency_seconds")
    return {
        **{key: getattr(result, key) for key in kept},
        **{key: last[key] for key in (*controller.goal.inputs, *controller.goal.signals)},
        **controller.size,
        "build_seconds": built,
        "iterations": [move.iterations for move in result.moves],
        "statuses": [move.status for move in result.moves],
        "first_objective": result.moves[0].objective,
        "coldest": result.trajectory["T"].min(),
    }


SOLVERS = {"pyocryst, IPOPT": "pyocryst.ipopt", "pyocryst, SQP": "pyocryst.sqp", "pyocryst, real-time": "pyocryst.rti"}
TIMES = ["Failed", "Build (s)", "Median step (s)", "Mean step (s)", "Worst step (s)"]


def step(run):
    return median(run["step_seconds"])


def times(run):
    seconds = run["step_seconds"]
    return [run["failed_steps"], run["build_seconds"], step(run), mean(seconds), max(seconds)]


def print_ratios(own, peers):
    """Each of our median steps against each peer's, over the same steps of the same run."""
    rows = [
        [name, run["handed_over_steps"], *(step(peer) / step(run) for peer in peers.values())]
        for name, run in own.items()
    ]
    print_table("Times faster, by the median step", ["", "Steps handed to IPOPT", *peers], rows)
    print()
