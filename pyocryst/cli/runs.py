"""The work of `control` and `simulate`: run, keep whatever was finished, and report."""

import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

import pyocryst
import pyocryst.cases.flowsheet  # now, so that importing IDAES is no part of build_seconds
from pyocryst.cases.case import Case
from pyocryst.cli import terminal
from pyocryst.control.goal import Goal
from pyocryst.control.loop import ClosedLoop
from pyocryst.errors import ComputationError, InputError
from pyocryst.io.results import Writer, write_results
from pyocryst.plots import style
from pyocryst.plots.trajectory import plot_trajectory
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import Schedule


def control(case: Case, plant_case: Case, folder: Path) -> None:
    """Run a case in closed loop."""
    began = time.perf_counter()
    controller = case.controller()
    build_seconds = time.perf_counter() - began
    plant = plant_case.plant()
    for name in controller.goal.inputs:
        if name not in plant.system.inputs:
            raise InputError(f"{plant_case.name}: inputs.{name}: the controller moves this input; keep it")
    loop = ClosedLoop(plant, controller)
    stop = _run("control", loop.run, case.steps, plant)
    result = loop.result()
    failures = [
        {"step": k, "time": k * case.sample_time, "status": move.status}
        for k, move in enumerate(result.moves)
        if not move.ok
    ]
    summary = {
        "cost": result.cost,
        "violation_percent": result.violation_percent,
        "failed_steps": result.failed_steps,
        "failures": failures,
        "build_seconds": build_seconds,
        "step_seconds": result.step_seconds,
        "iterations": [move.iterations for move in result.moves],
    }
    rows = {
        "cost": f"{result.cost:.6g}",
        "violation": f"{result.violation_percent:.2g}%",
        "failed steps": str(result.failed_steps),
        "step time": f"median {median(result.step_seconds):.3g} s, worst {max(result.step_seconds):.3g} s",
    }
    if failures:
        first = failures[0]
        terminal.warn(
            f"{len(failures)} of {plant.steps} solves failed, the first at step {first['step']} ({first['status']}); "
            "those steps applied the last good plan and are flagged in the results"
        )
    if stop is None and len(failures) == plant.steps:
        stop = ComputationError("no solve succeeded; soften the hard limits, or raise control.time_limit")
    files = {"plant.toml": _text(plant_case.to_toml())} if plant_case is not case else {}
    _finish(case, plant, result.to_frame(), result.goal, folder, stop, summary, rows, files)


def simulate(case: Case, folder: Path) -> None:
    """Run a case in open loop."""
    plant, end = case.plant(), case.steps * case.sample_time
    for name, schedule in case.schedules.items():
        if isinstance(schedule, Schedule) and schedule.times[-1] > end * (1 + 1e-9):
            terminal.warn(f"{name} changes after the run ends at {end:g} s; raise run.steps to see that")
    for name in case.out_of_range():
        terminal.warn(f"{name} leaves its min and max; it is applied as given, so check its unit")
    stop = _run("simulate", plant.run, case.steps, plant)
    _finish(case, plant, plant.to_frame(), None, folder, stop, {}, {}, {})


def _run(
    title: str, run: Callable[[int, Callable[[], None]], object], steps: int, plant: Plant
) -> BaseException | None:
    """What stopped the run early, if anything. With no step to keep, it is raised and earlier results stay."""
    try:
        with terminal.progress(title, steps) as advance:
            run(steps, advance)
    except (KeyboardInterrupt, ComputationError) as stop:
        if not plant.steps:
            raise
        return stop
    return None


def _text(content: str) -> Writer:
    return lambda path: path.write_text(content, encoding="utf-8")


def _finish(
    case: Case,
    plant: Plant,
    frame: pd.DataFrame,
    goal: Goal | None,
    folder: Path,
    stop: BaseException | None,
    summary: dict[str, Any],
    rows: dict[str, str],
    files: dict[str, Writer],
) -> None:
    status = "completed" if stop is None else "interrupted" if isinstance(stop, KeyboardInterrupt) else "failed"
    title = f"{Path(case.name).stem}: {plant.steps} of {case.steps} steps" + (f", {status}" if stop else "")
    files = {
        "trajectory.csv": lambda path: frame.to_csv(path, index=False),
        "trajectory.png": lambda path: plot_trajectory(frame, plant.system.inputs, goal, title).savefig(path, dpi=110),
        "case.toml": _text(case.to_toml()),
        **files,
    }
    head = {"status": status, "message": str(stop or ""), "steps": plant.steps}
    write_results(folder, files, {**head, **summary}, pyocryst.__version__)
    watched = [*goal.track, *goal.inputs] if goal else [n for n in ("L43", "d50", "supersaturation", "T") if n in frame]
    for name in watched:
        factor, unit = style.shown_unit(name)
        rows[f"final {name}"] = f"{frame[name].iloc[-1] * factor:.5g} {unit}".rstrip()
    terminal.report(title, {**rows, "results": str(folder)})
    if stop is not None:
        raise stop
