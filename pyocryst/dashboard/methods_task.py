"""In a worker: one population balance by several methods, against its exact solution."""

from collections.abc import Callable
from typing import Any

import numpy as np

import pyocryst as pc
from pyocryst.dashboard.channel import Channel

FRAMES = 20
Task = dict[str, Any]
METHODS: dict[str, Callable[[Task], Any]] = {
    "SMOM": lambda _: pc.SMOM(),
    "QMOM": lambda task: pc.QMOM(task["nodes"]),
    "Finite volumes": lambda task: pc.FiniteVolume(
        pc.Grid.uniform(0, task["largest"], task["states"]), task["scheme"], "cell-average"
    ),
    # An element with five points adds four states.
    "OCFE": lambda task: pc.OCFE(pc.Grid.uniform(0, task["largest"], max(round(task["states"] / 4), 2)), points=5),
    "Monte Carlo": lambda task: pc.MonteCarlo(task["particles"]),
}


def compare_methods(task: Task, channel: Channel) -> None:
    """Sends a "frame" for each time, "exact", and a "method" for each. One that fails or refuses has its `error`."""
    start = pc.Normal(1, 5, 1) if task["peak"] else pc.Exponential(1, 1)
    laws = {name: task[name] or None for name in ("growth", "nucleation", "agglomeration")}
    problem, times = pc.PBE(initial=start, coordinate="volume", **laws), np.linspace(0, task["end"], FRAMES + 1)
    known, fine = [], np.linspace(0, task["largest"], 601)
    for time in times:  # at high rates each takes seconds
        known.append(pc.exact_solution(problem, time))
        channel.send("frame")
    curves = [np.diff(one.cumulative(fine)) / np.diff(fine) for one in known]
    channel.send("exact", times=times, sizes=(fine[1:] + fine[:-1]) / 2, densities=curves)
    if (beyond := 1 - known[-1].cumulative(fine)[-1] / known[-1].moments[0]) > 0.01:
        channel.send(
            "warning", message=f"{beyond:.0%} of the particles outgrow the grid; raise its end, under Resolution"
        )
    for name in task["methods"]:
        try:
            channel.send("method", name=name, **_solved(name, task, problem, known))
        except (pc.InputError, pc.ComputationError) as error:
            reason = str(error).partition("; set pbe.")[0]  # this page has no case file to set it in
            channel.send("method", name=name, error=reason if reason.startswith(name) else f"{name}: {reason}")


def _solved(name: str, task: Task, problem: Any, known: list[Any]) -> dict[str, Any]:
    solution = pc.solve_pbe(problem, METHODS[name](task), [one.time for one in known])
    moments = solution.to_frame()[["mu0", "mu1", "mu2"]].to_numpy()
    errors = np.abs(moments / [one.moments[:3] for one in known] - 1).max(axis=1)
    found = {"seconds": solution.seconds, "moments": moments, "moment_errors": errors}
    if solution.distributions[0] is None:
        return found
    edges = np.linspace(0, task["largest"], task["states"] + 1)
    # Particles have no classes of their own, so they are drawn in those of the grid.
    shown = [one.rebinned(edges) if name == "Monte Carlo" else one for one in solution.distributions]
    return found | {
        "sizes": shown[0].sizes,
        "densities": [one.density for one in shown],
        "errors": [exact.error(one, edges) for exact, one in zip(known, solution.distributions, strict=True)],
    }
