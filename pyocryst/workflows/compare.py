"""Solving the problem that a formulation poses, and measuring it."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pyomo.core import Block, Objective, value
from pyomo.environ import TransformationFactory, check_optimal_termination

from pyocryst.control.controller import Controller
from pyocryst.control.settings import OWN_SOLVER, OWN_SOLVERS, SHOOTING
from pyocryst.errors import InputError
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.system import System
from pyocryst.solvers.optimization.external_solver import find_solver, scaled_copy, write_nl
from pyocryst.solvers.optimization.ipopt import Ipopt
from pyocryst.solvers.optimization.nlp import SUCCESS, Nlp
from pyocryst.solvers.symbolic.snapshot import Snapshot
from pyocryst.workflows.formulation_file import Problem


@dataclass(frozen=True)
class Figures:
    """One problem's size and solve. What is not known is None, or missing from `size`."""

    status: str
    """One of "optimal", "failed", "skipped" and "error"."""
    size: Mapping[str, int] = field(default_factory=dict)
    iterations: int | None = None
    build_seconds: float | None = None
    solve_seconds: float | None = None
    objective: float | None = None
    notes: tuple[str, ...] = ()
    nl: Path | None = None


def measure(problem: Problem, solver: str | None = None, nl: Path | None = None) -> Figures:
    """Solve a model, or a controller's first step, and write it to `nl`. A controller has its own default solver."""
    subject = problem.subject
    if isinstance(subject, BaseException):
        raise subject
    if isinstance(subject, Controller):
        seconds = subject.build_seconds if problem.seconds is None else problem.seconds
        return _step(subject, problem.measurement, seconds, solver, nl)
    if solver in OWN_SOLVERS and solver != OWN_SOLVER:
        return Figures("skipped", notes=(f"{solver} solves only a controller's steps",))
    return _solve(subject, problem.seconds, solver or OWN_SOLVER, nl)


def _solve(model: Block, seconds: float | None, name: str, nl: Path | None) -> Figures:
    size: dict[str, int] = {}
    own, notes = name == OWN_SOLVER, []
    solver = Ipopt() if own else find_solver(name)
    began = time.perf_counter()
    if own:
        size, posed = solver.prepare(model), model
    else:
        posed = scaled_copy(model)
    seconds = None if seconds is None else seconds + time.perf_counter() - began
    if not own:
        with suppress(InputError):  # another solver may take what ours cannot count
            size = Nlp(Snapshot(model)).size()
    if nl is not None:
        try:
            write_nl(model, nl)
        except ValueError as error:
            nl, notes = None, [f"no NL file: {error}"]

    began = time.perf_counter()
    results = solver.solve(posed, load_solutions=False)
    solving, objective = time.perf_counter() - began, None
    reason = str(results.solver.message if own else results.solver.termination_condition)
    if solved := check_optimal_termination(results):
        posed.model().solutions.load_from(results)
        if posed is not model:
            TransformationFactory("core.scale_model").propagate_solution(posed, model)
        objective = next((value(found) for found in model.component_data_objects(Objective, active=True)), None)
    iterations = results.solver.iterations if own else None
    return Figures(_status(solved), size, iterations, seconds, solving, objective, (*_remark(reason), *notes), nl)


def _step(
    controller: Controller, measurement: Mapping[str, float] | None, seconds: float, solver: str | None, nl: Path | None
) -> Figures:
    shooting = controller.settings.transcription in SHOOTING
    notes = ["no NL file: it cannot hold the integrator that shooting needs"] if shooting and nl else []
    if solver is not None and solver != controller.settings.solver:
        if shooting and solver not in OWN_SOLVERS:
            return Figures("skipped", controller.size, notes=(f"only {OWN_SOLVER} can shoot", *notes))
        controller.set_solver(solver)
    move = controller.step(_start(controller) if measurement is None else measurement)
    if move.handed_over:
        notes.append(f"handed to IPOPT: {move.handed_over}")
    if nl is not None and not shooting:
        if move.ok:
            controller.write_nl(nl)
        else:
            notes.append("no NL file: a controller writes one only after a solve")
    return Figures(
        _status(move.ok),
        controller.size,
        move.iterations if controller.settings.solver in OWN_SOLVERS else None,
        seconds,
        move.seconds,
        float(move.objective) if move.ok else None,
        (*_remark(move.status), *notes),
        nl if move.ok and not shooting else None,
    )


def _start(controller: Controller) -> Mapping[str, float]:
    """A system's initial state, or the means of a surrogate's training data."""
    system = controller.system
    if isinstance(system, System):
        return Plant(system, controller.settings.sample_time, controller.disturbances).measurement
    return {signal.name: signal.mean for signal in (*system.inputs, *system.outputs)}


def _status(solved: bool) -> str:
    return "optimal" if solved else "failed"


def _remark(reason: str) -> list[str]:
    """The solver's own words, unless they are a plain success."""
    return [] if reason in (SUCCESS[0], "optimal") else [reason]
