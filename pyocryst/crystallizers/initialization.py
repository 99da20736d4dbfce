"""Bringing a flowsheet to a consistent, scaled starting point without a guess from its user."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from pyomo.core import Block, Constraint, Objective, Var
from pyomo.dae import ContinuousSet
from pyomo.environ import TransformationFactory
from pyomo.network import Arc

from pyocryst.crystallizers.scaling import scale_rows, scale_variables
from pyocryst.errors import ComputationError, InputError
from pyocryst.pbe.method import refuse_stochastic
from pyocryst.solvers.integration.march import march
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.snapshot import Snapshot


def initialize(model: Block) -> None:
    """Bring a flowsheet to a consistent, scaled starting point, in place and without a guess.

    It expands the Arcs, fills the vessels with feed, fixes their initial states and scales every variable. A
    steady-state or discretised model is then solved for the present values of its inputs, and its rows are scaled.
    Objectives and constraints outside the units take no part, and what was free stays free.

    Args:
        model: A Pyomo model or block that holds pyocryst units.

    Raises:
        ComputationError: The solve failed.
    """
    found = [block for block in model.block_data_objects(active=True) if hasattr(block, "slurries")]
    if not found:
        raise InputError(f"{model.name} holds no pyocryst unit; add one before initialising")
    arcs = [arc for arc in model.component_data_objects(Arc) if arc.active or arc.expanded_block is not None]
    for arc in arcs:
        _check_connection(arc)
    TransformationFactory("network.expand_arcs").apply_to(model)
    time = found[0].time
    given = [block.component(name) for block in _blocks(model, found) for name in getattr(block, "specified", ())]
    for variable in given:
        _hold_between(variable, time)
    _fill(found, arcs)
    scale_variables(found)
    if isinstance(time, ContinuousSet) and not time.get_discretization_info():
        return
    refuse_stochastic(model, "use a deterministic method, or run a Plant on a dynamic flowsheet left undiscretised")
    connected = {id(arc.destination) for arc in arcs}
    ports = [unit.component(name) for unit in found for name in unit.inlets]
    given += [variable for port in ports if id(port) not in connected for variable in port.vars.values()]
    with _square(model, given, found + [arc.expanded_block for arc in arcs]):
        _integrate(model, found, time)
        _polish(model)


def _blocks(model: Block, found: list[Any]) -> list[Block]:
    return [*model.block_data_objects(), *(unit.properties for unit in found)]


def _check_connection(arc: Any) -> None:
    if not arc.directed:
        raise InputError(f"{arc.name} has no direction; give it source= and destination=, or directed=True")
    source, destination = (getattr(port.parent_block(), "config", {}) for port in arc.ports)
    if "pbe" in source and "pbe" in destination and source["pbe"] != destination["pbe"]:
        raise InputError(f"{arc.name} joins different population balance methods; give both units the same one")


def _hold_between(variable: Var, time: Any) -> None:
    """Discretising leaves a fixed input free at the new time points. Hold its last fixed value there."""
    if not variable.is_indexed() or next(variable.index_set().subsets()) is not time:
        return
    series: dict[Any, list[Any]] = {}
    for index in variable.index_set():
        series.setdefault(index[1:] if type(index) is tuple else None, []).append(variable[index])
    for members in series.values():
        if members[0].fixed and members[-1].fixed:
            for before, member in pairwise(members):
                if not member.fixed:
                    member.fix(before.value)


def _fill(found: list[Any], arcs: list[Any]) -> None:
    """Pass each feed's contents downstream. A unit takes the first that reaches it."""
    fed = {id(arc.destination) for arc in arcs if any(arc.source.parent_block() is unit for unit in found)}
    queue = []
    for unit in found:
        open_ports = [port for port in map(unit.component, unit.inlets) if id(port) not in fed]
        if len(open_ports) == len(unit.inlets):
            queue.append((unit, open_ports[0] if open_ports else None))
    reached = {id(unit) for unit, _ in queue}
    for unit, inlet in queue:
        unit.fill(inlet)
        for arc in arcs:
            after = arc.destination.parent_block()
            if arc.source.parent_block() is unit and id(after) not in reached and hasattr(after, "slurries"):
                reached.add(id(after))
                queue.append((after, arc.source))


@contextmanager
def _square(model: Block, given: list[Var], own: list[Block]) -> Iterator[None]:
    """Leave only the units' own equations, with every input and constant fixed."""
    kept = {id(constraint) for block in own for constraint in block.component_data_objects(Constraint)}
    rows = model.component_data_objects((Constraint, Objective), active=True)
    foreign = [row for row in rows if id(row) not in kept or not row.equality]
    free = [member for variable in given for member in variable.values() if not member.fixed]
    for row in foreign:
        row.deactivate()
    for member in free:
        member.fix()
    try:
        yield
    finally:
        for row in foreign:
            row.activate()
        for member in free:
            member.unfix()


def _integrate(model: Block, found: list[Any], time: Any) -> None:
    instant = Instant(model, time)
    if isinstance(time, ContinuousSet):
        march(Dae(instant))
        return
    # A steady state is approached in time, which also closes recycles without tear streams.
    vessels = [unit for unit in found if hasattr(unit, "accumulations")]
    pairs = [(state[i], rate[i]) for unit in vessels for state, rate in unit.accumulations() for i in rate]
    try:
        for _, rate in pairs:
            rate.unfix()
        dae = Dae(instant, derivatives=[pair for pair in pairs if instant.time_of(pair[0]) == instant.now])
        march(dae, settle_from=max(sum(unit.residence_time() for unit in vessels), 1.0))
    finally:
        for _, rate in pairs:
            rate.fix(0.0)


def _polish(model: Block) -> None:
    """Close the gap between the integrator's solution and the model's own discretisation."""
    nlp = Nlp(Snapshot(model))
    start = nlp.read()
    scales = scale_rows(nlp, start.x)
    solution = nlp.solve(start, scales, {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 200})
    if not solution.ok:
        raise ComputationError(
            f"{model.name}: initialisation ended with {solution.status}; use more time steps, or check that every "
            "vessel has a flow"
        )
    nlp.write(solution.point.x)
