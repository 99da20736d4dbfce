"""The controller and the estimator that a case describes."""

from pathlib import Path
from typing import Any

import pyocryst.cases.build.flowsheet  # noqa: F401 - now, so that importing IDAES is no part of build_seconds
from pyocryst.cases.build import uncertain_keys
from pyocryst.cases.build.checked_case import CheckedCase
from pyocryst.cases.build.key_constants import with_scenarios, with_unknowns
from pyocryst.cases.build.key_values import fractional
from pyocryst.cases.build.objectives import build_goal, build_settings
from pyocryst.cases.build.surrogate_signals import surrogate_for
from pyocryst.cases.schema.case_file import CaseFile
from pyocryst.cases.schema.fields import foreseen, profile
from pyocryst.cases.schema.uncertainty_tables import SensorTable, build_sensors
from pyocryst.control.controller import Controller
from pyocryst.control.pi import PI, Loop
from pyocryst.control.surrogate.band_edges import BANDS
from pyocryst.control.tree import Uncertain
from pyocryst.errors import InputError, under
from pyocryst.estimation.kalman import ExtendedKalmanFilter
from pyocryst.estimation.moving_horizon import MovingHorizonEstimator
from pyocryst.simulation.system import System
from pyocryst.surrogates.surrogate import Surrogate


def build_pi(tables: CaseFile) -> PI:
    """From [control.pi]."""
    assert tables.control is not None
    loops = {}
    with under("control.pi"):
        for name, table in tables.control.pi.items():
            with under(name):
                setpoint = None if table.setpoint is None else profile(table.setpoint)
                loops[name] = Loop(table.signal, table.gain, table.integral_time, setpoint)
        return PI(build_goal(tables), loops, tables.run.sample_time)


def build_nmpc(case: CheckedCase, model: Surrogate | str | Path | None) -> Controller:
    """From [control], with the case's equations or with a surrogate."""
    tables = case.tables
    assert tables.control is not None
    goal, settings, duration = build_goal(tables), build_settings(tables), tables.run.steps * tables.run.sample_time
    schedules = {name: foreseen(given, duration) for name, given in tables.input_values().items()}
    choices, unknown = uncertain_keys.choices(case, goal), uncertain_keys.unknowns(case, goal)
    for name, (key, _) in unknown.items():
        if key in choices:
            raise InputError(f"control.uncertain.{key}: the estimator follows {name}; keep it in only one of the two")
    bands = tables.control.uncertain.get(BANDS)
    system: System | Surrogate
    scenarios: Uncertain = ()
    if model is not None:
        system = surrogate_for(tables, goal, model)
        schedules = {signal.name: schedules[signal.name] for signal in system.inputs if signal.name in schedules}
        scenarios = {uncertain_keys.input_of(key, tables) or key: values for key, values in choices.items()}
        if absent := [key for key in scenarios if key not in schedules]:
            raise InputError(
                f"control.uncertain.{absent[0]}: the surrogate has no such input; train it with one, or remove this"
            )
        scenarios |= {BANDS: bands} if bands else {}
    elif bands:
        raise InputError(f"control.uncertain.{BANDS}: only a surrogate has bands; add --model, or remove it")
    else:
        changes = tables.pbe.for_nlp() | _ready_to_vary(tables, [*choices, *(key for key, _ in unknown.values())])
        own = case.changed(changes) if changes or unknown else case
        with under("control"):
            system, scenarios = with_scenarios(own, choices) if choices else (own.system, ())
        if unknown:
            with under("estimator"):
                system = with_unknowns(own, system, {name: key for name, (key, _) in unknown.items()})
    known = {name: schedule for name, schedule in schedules.items() if name not in (*goal.inputs, *unknown)}
    with under(f"with {model}" if isinstance(model, str | Path) else "control"):
        return Controller(system, goal, settings, known, scenarios)


def _ready_to_vary(tables: CaseFile, keys: list[str]) -> dict[str, Any]:
    """The overrides under which other values of these keys change neither the size grid nor the form of a power."""
    varied = {key: number for key, number in tables.numbers.items() if key in keys}
    return tables.fixed_grid() | fractional(varied) if keys else {}


def build_estimator(case: CheckedCase) -> ExtendedKalmanFilter | None:
    """From [estimator]. Without [sensors], it reads every state exactly."""
    tables = case.tables
    if (table := uncertain_keys.estimator_table(tables)) is None:
        return None
    goal = build_goal(tables)
    unknown = uncertain_keys.unknowns(case, goal)
    own = case.changed(_ready_to_vary(tables, [key for key, _ in unknown.values()]))
    options = table.model_dump(include={"initial_error", "process_noise"}, exclude_none=True)
    options["watch"] = list(dict.fromkeys(name for _, name, _ in goal.chance_limits()))
    read = tables.sensors or dict.fromkeys(own.system.states, SensorTable())
    sensors = build_sensors(read, tables.run.sample_time, tables.run.seed)
    with under("estimator"):
        system = with_unknowns(own, own.system, {name: key for name, (key, _) in unknown.items()})
        errors = {name: entry for name, (_, entry) in unknown.items()}
        if table.type == "mhe":
            return MovingHorizonEstimator(system, sensors, errors, window=table.window, **options)
        return ExtendedKalmanFilter(system, sensors, errors, **options)
