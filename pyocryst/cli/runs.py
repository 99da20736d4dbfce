"""The work of `control` and `simulate`: run, keep whatever was finished, and report."""

import math
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

import pyocryst
from pyocryst.cases.case import Case
from pyocryst.cli import terminal
from pyocryst.control.controller import Controller
from pyocryst.control.goal import Goal
from pyocryst.control.loop import ClosedLoop, ControlResult
from pyocryst.errors import ComputationError
from pyocryst.io.results import Writer, write_results
from pyocryst.pbe.distribution import Distribution
from pyocryst.plots import style
from pyocryst.plots.distribution import plot_distributions
from pyocryst.plots.trajectory import plot_trajectory
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import Schedule

MOST_DISTRIBUTIONS = 200
NOTABLE_OVERFLOW = 1e-3


def control(case: Case, plant_case: Case, folder: Path, model: str | None) -> None:
    """Run a case in closed loop, predicting with its own equations or with a surrogate."""
    loop = case.loop(model, plant_case)
    controller, plant = loop.controller, loop.plant
    run = _Run(case, plant_case, plant)
    run.go("control", loop.run)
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
        "build_seconds": result.build_seconds,
        "step_seconds": result.step_seconds,
        "latency_seconds": result.latency_seconds,
        "iterations": [move.iterations for move in result.moves],
    }
    rows = {
        "cost": f"{result.cost:.6g}",
        "violation": f"{result.violation_percent:.2g}%",
        "failed steps": str(result.failed_steps),
        "step time": f"median {median(result.step_seconds):.3g} s, worst {max(result.step_seconds):.3g} s",
    }
    if isinstance(controller, Controller):
        _describe_nmpc(controller, model, result, summary, rows)
    else:
        rows["method"] = "PI"
    if loop.estimator is not None:
        _describe_estimator(loop, result, summary, rows)
    if result.beyond_training:
        counts = ", ".join(f"{name} at {count} steps" for name, count in result.beyond_training.items())
        terminal.warn(f"the plant left the surrogate's training range ({counts}); sample where it runs and train again")
    if failures:
        first = failures[0]
        terminal.warn(
            f"{len(failures)} of {plant.steps} solves failed, the first at step {first['step']} ({first['status']}); "
            "those steps applied the last good plan and are flagged in the results"
        )
    if run.stop is None and len(failures) == plant.steps:
        run.stop = ComputationError("no solve succeeded; soften the hard limits, or raise control.time_limit")
    run.finish(folder, result.to_frame(), result.goal, summary, rows)


def _describe_nmpc(
    controller: Controller, model: str | None, result: ControlResult, summary: dict[str, Any], rows: dict[str, str]
) -> None:
    settings = controller.settings
    if settings.advanced_step:
        rows["latency"] = f"median {median(result.latency_seconds):.3g} s, worst {max(result.latency_seconds):.3g} s"
    if model is None:
        summary |= {"transcription": settings.transcription, "hessian": settings.hessian, "moves": settings.moves}
        rows["method"] = f"{settings.transcription}, {len(settings.moves)} moves, {settings.hessian} Hessian"
    else:
        summary |= {"model": Path(model).name, "beyond_training": result.beyond_training}
    if (count := len(controller.scenarios)) > 1:
        summary["scenarios"], rows["scenarios"] = count, f"{count}, robust horizon {settings.robust_horizon}"


def _describe_estimator(loop: ClosedLoop, result: ControlResult, summary: dict[str, Any], rows: dict[str, str]) -> None:
    assert loop.estimator is not None
    observed, last = result.observed, result.observed.iloc[-1]
    found = {name: (last[f"estimated_{name}"], last[f"std_{name}"]) for name in loop.estimator.unknown}
    summary["estimates"] = {name: {"value": value, "std": std} for name, (value, std) in found.items()}
    summary["estimator_failed_steps"] = failed = int(observed["estimator_failed"].sum())
    rows |= {f"estimated {name}": f"{value:.5g} ± {std:.2g}" for name, (value, std) in found.items()}
    if failed:
        terminal.warn(f"at {failed} steps the estimator dropped a reading or could not solve; they are flagged")


def simulate(case: Case, folder: Path) -> None:
    """Run a case in open loop."""
    plant, end = case.plant(), case.steps * case.sample_time
    for name, schedule in case.schedules.items():
        if isinstance(schedule, Schedule) and schedule.times[-1] > end * (1 + 1e-9):
            terminal.warn(f"{name} changes after the run ends at {end:g} s; raise run.steps to see that")
    for name in case.out_of_range():
        terminal.warn(f"{name} leaves its min and max; it is applied as given, so check its unit")
    run = _Run(case, case, plant)
    run.go("simulate", plant.run)
    run.finish(folder, plant.to_frame(), None, {}, {})


class _Run:
    """A run under way: its distributions so far, and what stopped it early, if anything."""

    def __init__(self, case: Case, plant_case: Case, plant: Plant) -> None:
        self.case, self.plant_case, self.plant = case, plant_case, plant
        self.stop: BaseException | None = None
        self.distributions: dict[float, Distribution] = {}

    def go(self, title: str, run: Callable[[int, Callable[[], None]], object]) -> None:
        """With no step to keep, a stop is raised and earlier results stay."""
        every = math.ceil(self.case.steps / MOST_DISTRIBUTIONS)

        def on_step() -> None:
            advance()
            if self.plant.steps % every == 0:
                self._keep_distribution()

        self._keep_distribution()
        try:
            with terminal.progress(title, self.case.steps) as advance:
                run(self.case.steps, on_step)
        except (KeyboardInterrupt, ComputationError) as stop:
            if not self.plant.steps:
                raise
            self.stop = stop
        self._keep_distribution()

    def _keep_distribution(self) -> None:
        if (found := self.plant_case.distribution(self.plant)) is not None:
            self.distributions[self.plant.steps * self.case.sample_time] = found

    def finish(
        self, folder: Path, frame: pd.DataFrame, goal: Goal | None, summary: dict[str, Any], rows: dict[str, str]
    ) -> None:
        """Write the results and report them. Then raise whatever stopped the run."""
        stop, steps = self.stop, self.plant.steps
        status = "completed" if stop is None else "interrupted" if isinstance(stop, KeyboardInterrupt) else "failed"
        title = f"{Path(self.case.name).stem}: {steps} of {self.case.steps} steps" + (f", {status}" if stop else "")
        head = {"status": status, "message": str(stop or ""), "steps": steps}
        if "overflow" in frame:
            head["overflow"] = overflow = float(frame.filter(like="overflow").to_numpy().max())
            if overflow > NOTABLE_OVERFLOW:
                terminal.warn(
                    f"up to {overflow:.1%} of the crystal mass reached the end of the size grid, where it stops "
                    "growing; raise pbe.max_size"
                )
        write_results(folder, self._files(frame, goal, title), {**head, **summary}, pyocryst.__version__)
        usual = [name for name in ("L43", "d50", "supersaturation", "T") if name in frame]
        for name in [*goal.track, *goal.inputs] if goal else usual:
            factor, unit = style.shown_unit(name)
            rows[f"final {name}"] = f"{frame[name].iloc[-1] * factor:.5g} {unit}".rstrip()
        terminal.report(title, {**rows, "results": str(folder)})
        if stop is not None:
            raise stop

    def _files(self, frame: pd.DataFrame, goal: Goal | None, title: str) -> dict[str, Writer]:
        inputs, distributions = self.plant.system.inputs, self.distributions
        files: dict[str, Writer] = {
            "trajectory.csv": lambda path: frame.to_csv(path, index=False),
            "trajectory.png": lambda path: plot_trajectory(frame, inputs, goal, title).savefig(path, dpi=110),
            "case.toml": lambda path: path.write_text(self.case.to_toml(), encoding="utf-8"),
        }
        if self.plant_case is not self.case:
            files["plant.toml"] = lambda path: path.write_text(self.plant_case.to_toml(), encoding="utf-8")
        if distributions:
            table = pd.concat({t: found.to_frame() for t, found in distributions.items()}, names=["time"])
            files["distribution.csv"] = table.droplevel(1).to_csv
            files["distribution.png"] = lambda path: plot_distributions(distributions, title).savefig(path, dpi=110)
        return files
