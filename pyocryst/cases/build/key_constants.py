"""How a case's model changes with one of its keys.

A key may set several constants of the flowsheet, as a seed's size sets its moments. So the changed case is built,
and compared with the nominal one.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from pyomo.core import Constraint, Var

from pyocryst.cases.build.checked_case import CheckedCase
from pyocryst.errors import InputError, under
from pyocryst.simulation.system import System
from pyocryst.solvers.symbolic.snapshot import values_of


def _values(system: System) -> dict[str, float]:
    constants = dict(zip(system.constants, values_of(system.dae.constants).tolist(), strict=True))
    return constants | system.initial_inputs()


def _differences(case: CheckedCase, changes: Mapping[str, Any]) -> dict[str, float]:
    """The constants and inputs that the changes set, with their new values."""
    nominal, other = case.system, case.changed(changes, name="the changed case").system
    if nominal.dae.fingerprint != other.dae.fingerprint:
        raise InputError("this changes the form of the equations; keep clear of zero, or vary it in a campaign")
    before = _values(nominal)
    return {name: number for name, number in _values(other).items() if number != before[name]}


def with_scenarios(case: CheckedCase, choices: Mapping[str, Sequence[float]]) -> tuple[System, list[dict[str, float]]]:
    """The case's system with more inputs, and their values for every combination of the keys' values."""
    for key, values in choices.items():
        with under(f"uncertain.{key}"):
            if len(values) > 1 and not _differences(case, {key: values[-1]}):
                raise InputError("the controller's equations do not depend on it; remove it")
    with under("uncertain"):
        scenarios = [_differences(case, dict(zip(choices, row, strict=True))) for row in product(*choices.values())]
    changed = {name for scenario in scenarios for name in scenario}
    return case.system.with_inputs(
        {x: member for x, member in case.system.constants.items() if x in changed}
    ), scenarios


def with_unknowns(case: CheckedCase, system: System, keys: Mapping[str, str]) -> System:
    """A system of this case with an input for each key, by the given name. It alters the case's model.

    The constants that a key sets follow that input, to first order.
    """
    instant, before, inputs = system.dae.instant, _values(case.system), {}
    slopes: dict[str, list[tuple[Any, float, float]]] = {}
    for name, key in keys.items():
        if name in system.inputs:
            continue
        start = case.tables.numbers[key]
        step = 1e-6 * (abs(start) or 1.0)
        with under(f"unknown.{name}"):
            changes = _differences(case, {key: start + step})
            if not changes:
                raise InputError("the equations do not depend on it; for the initial state, raise initial_error")
            for other in changes.keys() - system.constants.keys():
                raise InputError(f"it sets {other}, which is an input or is uncertain; estimate that, or remove it")
        inputs[name] = Var(initialize=start)
        system.model.add_component(f"unknown_{len(inputs)}", inputs[name])
        inputs[name].fix()
        for constant, number in changes.items():
            slopes.setdefault(constant, []).append((inputs[name], start, (number - before[constant]) / step))
    for i, (name, terms) in enumerate(slopes.items()):
        member, law = system.constants[name], before[name] + sum(b * (x - start) for x, start, b in terms)
        copies = {t: instant.at(member, t) for t in instant.time}
        rows = Constraint(expr=member == law) if instant.time_of(member) is None else Constraint(instant.time)
        system.model.add_component(f"follows_{i}", rows)
        for t, copy in copies.items():
            copy.unfix()
            if rows.is_indexed():
                rows[t] = copy == law
    return system.with_inputs(inputs) if inputs else system
