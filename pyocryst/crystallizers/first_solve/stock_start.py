"""Starting values and initial conditions for IDAES's own units."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core import Var

from pyocryst.crystallizers.first_solve.connections import inlets_of, is_slurry_state, state_behind, state_blocks
from pyocryst.crystallizers.first_solve.continuation import solve
from pyocryst.crystallizers.first_solve.fixings import held
from pyocryst.crystallizers.first_solve.specification import STOCK_INPUTS
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.solvers.symbolic.present_values import evaluate
from pyocryst.solvers.symbolic.snapshot import Snapshot

_HOLDUPS = ("material_holdup", "energy_holdup", "material_accumulation", "energy_accumulation")


def stock_inputs(unit: Any) -> list[Any]:
    """The variables that a simulation usually fixes, such as a duty or a split fraction."""
    return [v for v in unit.component_data_objects(Var) if v.parent_component().local_name in STOCK_INPUTS]


def stored_states(unit: Any) -> list[Any]:
    """The variables of a dynamic unit that its holdups determine, or that determine those."""
    found = []
    for volume in unit.block_data_objects():
        if volume.component("material_accumulation") is not None:
            owners = [volume.component(name) for name in _HOLDUPS]
            found += [member for owner in owners if owner is not None for member in owner.values()]
            for state in state_blocks(volume):
                if not state.config.defined_state:
                    found += state.component_data_objects(Var)
    return found


def copy_values(sources: Iterable[Any], targets: Iterable[Any]) -> None:
    """Give variables that are not fixed the values of others."""
    for source, target in zip(sources, targets, strict=True):
        if target.is_variable_type() and not target.fixed and (number := source(exception=False)) is not None:
            target.set_value(number, skip_validation=True)


def pass_along(arc: Any) -> None:
    """Copy the values of an Arc's source to its destination."""
    for name, members in arc.destination.vars.items():
        copy_values((arc.source.vars[name][index] for index in members), members.values())


def fill_stock(unit: Any, supplied: Sequence[Any]) -> None:
    """Give a unit's other streams the values of its `supplied` inlets, and start its holdups full of those."""
    states, known = state_blocks(unit), [state_behind(port) for port in supplied]
    given = {id(state.parent_component()) for state in known if state is not None}
    solves_alone = not all(map(is_slurry_state, states)) and not unit.config.dynamic
    if solves_alone and _solve_alone(unit):  # from values that the package's own initializer may have found
        return
    for state in states:
        sources = [other for other in known if other is not None and other.params is state.params]
        beside = [other for other in sources if other.parent_block() is state.parent_block()]
        if sources and id(state.parent_component()) not in given:
            copy_values(_state_variables((beside or sources)[0]), _state_variables(state))
    if solves_alone or unit.component("delta_temperature") is not None:
        _solve_alone(unit)
    for state in filter(is_slurry_state, states):
        if state.component("filling") is not None:
            _start_holdup(state)


def _state_variables(state: Any) -> list[Any]:
    return [member for variable in state.define_state_vars().values() for member in variable.values()]


def _solve_alone(unit: Any) -> bool:
    """Try to solve a unit without holdup for the values on its inlets."""
    if unit.config.dynamic:
        return False
    with held(variable for port in inlets_of(unit) for variable in port.iter_vars()):
        nlp = Nlp(Snapshot(unit))
        return len(nlp.variables) == len(nlp.constraints) and solve(nlp) is None


def _start_holdup(state: Any) -> None:
    """Give a control volume's holdups the values that fit its outlet, and fix that at the first time."""
    volume, t = state.parent_block(), state.index()
    holdups = [volume.material_holdup[t, "Liq", name] for name in state.density]
    amounts = [volume.volume[t] * density for density in state.density.values()]
    if volume.component("energy_holdup") is not None:
        holdups.append(volume.energy_holdup[t, "Liq"])
        amounts.append(volume.volume[t] * state.enthalpy)
    for holdup, amount in zip(holdups, evaluate(amounts), strict=True):
        if not holdup.fixed:
            holdup.set_value(amount)
    if t != volume.flowsheet().time.first():
        return
    owners = [owner for name in _HOLDUPS if (owner := volume.component(name)) is not None]
    if any(member.fixed for owner in owners for member in owner[t, ...]):
        return  # the user has set the initial conditions in IDAES's way
    for variable in _state_variables(state):
        if variable is not state.flow:
            variable.fix()
    if not state.flow.fixed:
        state.filling.fix(1.0)
