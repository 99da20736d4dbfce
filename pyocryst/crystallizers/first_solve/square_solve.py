"""Solving a steady or discretised flowsheet: first as a simulation, and from there for the user's specification."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, Constraint, Objective

from pyocryst.crystallizers.first_solve import physical_range
from pyocryst.crystallizers.first_solve.connections import Connections
from pyocryst.crystallizers.first_solve.continuation import Homotopy
from pyocryst.crystallizers.first_solve.fixings import bounded, checkpoint, deactivated, held, released
from pyocryst.crystallizers.first_solve.flowsheet_simulator import Simulator
from pyocryst.crystallizers.first_solve.specification import Simulation, Specification, Structure, names_of, with_values
from pyocryst.crystallizers.scaling import magnitudes_of, scale_by_value, scales_at, store_scales
from pyocryst.errors import ComputationError, InputError
from pyocryst.solvers.symbolic.present_values import evaluate

_RESTARTS = (1.0, 10.0, 0.1)
"""Multiples of the freed flows and sizes from which a specification is tried. Crystal size has a peak in most."""


def solve_flowsheet(model: Block, connections: Connections, inputs: list[Any], default_start: list[Any]) -> None:
    """Solve the units' equations, with the user's equalities if they make the model square.

    Args:
        model: The model or block that is being initialised.
        connections: Its units and Arcs.
        inputs: The variables that the units declare as inputs or constants, fixed or not.
        default_start: The initial states that `initialize` has just fixed.
    """
    blocks = connections.units + [arc.expanded_block for arc in connections.arcs]
    own = {id(row) for block in blocks for row in block.component_data_objects(Constraint) if row.equality}
    others = [row for row in model.component_data_objects((Constraint, Objective), active=True) if id(row) not in own]
    equalities = [row for row in others if row.ctype is Constraint and row.equality]
    inlets = connections.open_inlets()
    inlet_values = [variable for port in inlets for variable in port.iter_vars()]
    fed_from_outside = [variable for port in inlets if port.arcs() for variable in port.iter_vars()]
    with deactivated(others), held(fed_from_outside):
        simulator = Simulator(model, connections)
        structure = Structure(simulator.snapshot, connections)
        states, start = simulator.states_and_start()
        simulation = structure.simulation(inputs + inlet_values + start, states)
        for variable in default_start:
            variable.unfix()
        specification = structure.specification(simulation, equalities, [inlet_values, default_start])
        adjusted = {id(variable) for variable in specification.adjusted} if specification else set()
        for variable in default_start:
            variable.fixed = id(variable) not in adjusted
        if specification is None:
            with held(simulation.held):
                nlp = simulator.simulate()
                store_scales(scales_at(nlp, nlp.read().x), nlp.variables, nlp.constraints)
        else:
            _meet(simulator, simulation, specification)


def _meet(simulator: Simulator, simulation: Simulation, specification: Specification) -> None:
    """Simulate with the freed inputs held, and move from there to the specification."""
    adjusted = {id(variable) for variable in specification.adjusted}
    dropped = set(map(id, simulation.dropped))
    rows = [row for row in simulator.snapshot.constraints if id(row) not in dropped]
    extensive = [variable for variable in specification.adjusted if physical_range.is_extensive(variable)]
    for variable in extensive:
        if not variable.value:  # without a flow, nothing responds to anything
            variable.set_value(0.1 * magnitudes_of([variable])[0], skip_validation=True)
    scale_by_value(specification.adjusted)
    limits = physical_range.input_limits(specification.adjusted)
    bounded_by_user = physical_range.bounded_results(simulator.connections, adjusted)
    attempts = [(factor, bounded_by_user) for factor in (_RESTARTS if extensive else _RESTARTS[:1])]
    if guards := physical_range.guards_of(simulator.connections):  # the way from a poor guess may lie beyond one
        attempts.append((1.0, bounded_by_user + [member for guard in guards for member in guard.variable.values()]))
    start_again = checkpoint(simulator.snapshot.variables)
    failures: list[tuple[float, Exception]] = []
    with held(variable for variable in simulation.held if id(variable) not in adjusted), bounded(limits):
        homotopy = Homotopy(rows, specification)
        for factor, unbounded in attempts:
            start_again()
            for variable in extensive:
                variable.set_value(factor * variable.value, skip_validation=True)
            physical_range.clip(specification.adjusted)
            try:
                with bounded((variable, None, None) for variable in unbounded):
                    with held(specification.adjusted), released(simulation.released), deactivated(simulation.dropped):
                        simulator.simulate()
                        simulated = [variable.value for variable in simulation.released]
                    share = homotopy.follow(simulated, simulator.is_physical)
            except (ComputationError, InputError) as error:
                failures.append((-1.0, error))
                continue
            outside = physical_range.outside_bounds(unbounded)
            if share == 1 and not outside:
                nlp = homotopy.nlp
                store_scales(scales_at(nlp, nlp.read().x), nlp.variables, homotopy.rows())
                return
            failures.append((share, _not_met(specification, outside if share == 1 else [])))
    raise max(failures, key=lambda failure: failure[0])[1]


def _not_met(specification: Specification, outside: Sequence[Any]) -> ComputationError:
    """The error for a specification, with the values at which the search for it stopped."""
    wanted, inputs = names_of(specification.fixed + specification.equalities), specification.adjusted
    if outside:
        return ComputationError(f"{wanted} needs {with_values(outside)}, outside its bounds; widen them, or ask less")
    reached = [with_values(specification.fixed)] if specification.fixed else []
    for row in specification.equalities[:3]:
        left, right = evaluate(row.expr.args)
        reached.append(f"{left:.6g} for {right:.6g} in {row.name}")
    return ComputationError(
        f"{wanted} cannot be met by {names_of(inputs)}: the search stopped at {', '.join(reached)}, "
        f"with {with_values(inputs)}; ask for a value that the process can reach, free another input, "
        "or start from other values"
    )
