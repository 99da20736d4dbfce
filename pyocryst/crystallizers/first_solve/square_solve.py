"""Solving a steady or discretised flowsheet: first as a simulation, and from there for the user's specification."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo.core import Block, Constraint, Objective
from pyomo.dae import ContinuousSet

from pyocryst.crystallizers.first_solve import physical_range
from pyocryst.crystallizers.first_solve.connections import Connections
from pyocryst.crystallizers.first_solve.continuation import Homotopy, pseudo_transient, solve
from pyocryst.crystallizers.first_solve.fixings import bounded, checkpoint, deactivated, held, released
from pyocryst.crystallizers.first_solve.specification import Simulation, Specification, Structure, names_of
from pyocryst.crystallizers.first_solve.stock_start import stored_states
from pyocryst.crystallizers.scaling import magnitudes_of, scales_at, set_factor, store_scales
from pyocryst.errors import ComputationError, InputError
from pyocryst.solvers.integration.march import march
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.present_values import evaluate
from pyocryst.solvers.symbolic.snapshot import Snapshot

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
        flowsheet = _Flowsheet(model, connections)
        structure = Structure(flowsheet.snapshot, connections)
        states, start = flowsheet.states_and_start()
        simulation = structure.simulation(inputs + inlet_values + start, states)
        for variable in default_start:
            variable.unfix()
        specification = structure.specification(simulation, equalities, [inlet_values, default_start])
        adjusted = {id(variable) for variable in specification.adjusted} if specification else set()
        for variable in default_start:
            variable.fixed = id(variable) not in adjusted
        if specification is None:
            with held(simulation.held):
                nlp = flowsheet.simulate()
                store_scales(scales_at(nlp, nlp.read().x), nlp.variables, nlp.constraints)
        else:
            _meet(flowsheet, simulation, specification)


class _Flowsheet:
    """The active equations of a model, which are those of its units."""

    def __init__(self, model: Block, connections: Connections) -> None:
        self.model, self.connections, self.snapshot = model, connections, Snapshot(model)
        self._instant = Instant(model, connections.time)
        self._dynamic = isinstance(connections.time, ContinuousSet)
        self._vessels = [unit for unit in connections.native if hasattr(unit, "accumulations")]
        self._pairs = [(x[i], rate[i]) for unit in self._vessels for x, rate in unit.accumulations() for i in rate]

    def states_and_start(self) -> tuple[list[Any], list[Any]]:
        """The variables that a simulation must solve for, and the initial conditions that it must take as given."""
        if not self._dynamic:
            return [state for state, _ in self._pairs], [rate for _, rate in self._pairs]
        first, time_of = self.connections.time.first(), self._instant.time_of
        stored = [variable for unit in self.connections.stock for variable in stored_states(unit)]
        states = [rate for _, rate in self._pairs]
        start = [variable for variable in stored if time_of(variable) == first and variable.fixed]
        for state, _ in self._pairs:
            (start if time_of(state) == first else states).append(state)
        return states + [variable for variable in stored if time_of(variable) != first], start

    def simulate(self) -> Nlp:
        """Integrate, and close the gap between the integrator's solution and the model's own equations."""
        nlp = Nlp(self.snapshot if self.snapshot.is_current() else Snapshot(self.model))
        status = self._find_trajectory(nlp) if self._dynamic else self._find_steady_state(nlp)
        physical_range.check_guards(self.connections)
        if status is not None:
            raise ComputationError(
                f"{self.model.name}: initialisation ended with {status}; use more time steps, or check that every "
                "vessel has a flow"
            )
        return nlp

    def _polish(self, nlp: Nlp) -> str | None:
        """Solve from the present values. Returns what went wrong, if anything."""
        go_back = checkpoint(nlp.variables)
        solution = solve(nlp)
        if not solution.ok:
            return solution.status
        if not self._dynamic and physical_range.has_negative_crystals(self.connections):
            go_back()
            return "a negative number of crystals"
        return None

    def _find_trajectory(self, nlp: Nlp) -> str | None:
        try:
            march(Dae(self._instant))
        except (ComputationError, InputError):
            # The holdup of another property package may not be of index 1, and still have a discretised solution.
            if self.connections.stock and self._polish(nlp) is None:
                return None
            raise
        return self._polish(nlp)

    def _find_steady_state(self, nlp: Nlp) -> str | None:
        """A steady state is approached in time, which also closes recycles without tear streams."""
        instant, go_back = self._instant, checkpoint(nlp.variables)
        duration = max(sum(unit.residence_time() for unit in self._vessels), 1.0)
        with suppress(ComputationError, InputError), released(rate for _, rate in self._pairs):
            pairs = [pair for pair in self._pairs if instant.time_of(pair[0]) == instant.now]
            march(Dae(instant, derivatives=pairs), settle_from=duration)
        status = self._polish(nlp)
        if status is None or not self._pairs:
            return status
        physical_range.check_guards(self.connections)
        go_back()
        pseudo_transient(nlp.constraints, self._pairs, duration)
        return self._polish(nlp)

    def is_physical(self) -> bool:
        """Whether the present values could be those of a real process."""
        if physical_range.has_backflow(self.connections):
            return False
        return self._dynamic or not physical_range.has_negative_crystals(self.connections)


def _meet(flowsheet: _Flowsheet, simulation: Simulation, specification: Specification) -> None:
    """Simulate with the freed inputs held, and move from there to the specification."""
    adjusted = {id(variable) for variable in specification.adjusted}
    dropped = set(map(id, simulation.dropped))
    rows = [row for row in flowsheet.snapshot.constraints if id(row) not in dropped]
    limits = physical_range.input_limits(specification.adjusted)
    extensive = [variable for variable in specification.adjusted if physical_range.is_extensive(variable)]
    for variable in extensive:
        if variable.value:
            set_factor(variable, 1 / max(abs(variable.value), 0.01 * min(magnitudes_of([variable])[0], 1e-3)))
        else:  # without flow, nothing responds to anything
            variable.set_value(0.1 * magnitudes_of([variable])[0], skip_validation=True)
    results = physical_range.bounded_results(flowsheet.connections, adjusted)
    start_again = checkpoint(flowsheet.snapshot.variables)
    failures: list[tuple[float, Exception]] = []
    with held(variable for variable in simulation.held if id(variable) not in adjusted), bounded(limits):
        homotopy = Homotopy(rows, specification)
        for factor in _RESTARTS if extensive else _RESTARTS[:1]:
            start_again()
            for variable in extensive:
                variable.set_value(factor * variable.value, skip_validation=True)
            physical_range.clip(specification.adjusted)
            try:
                with bounded((variable, None, None) for variable in results):
                    with held(specification.adjusted), released(simulation.released), deactivated(simulation.dropped):
                        flowsheet.simulate()
                        simulated = [variable.value for variable in simulation.released]
                    share = homotopy.follow(simulated, flowsheet.is_physical)
            except (ComputationError, InputError) as error:
                failures.append((-1.0, error))
                continue
            outside = physical_range.outside_bounds(results)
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
        return ComputationError(f"{wanted} needs {_values(outside)}, outside its bounds; widen them, or ask for less")
    reached = [_values(specification.fixed)] if specification.fixed else []
    for row in specification.equalities[:3]:
        left, right = evaluate(row.expr.args)
        reached.append(f"{left:.6g} for {right:.6g} in {row.name}")
    return ComputationError(
        f"{wanted} cannot be met by {names_of(inputs)}: the search stopped at {', '.join(reached)}, with "
        f"{_values(inputs)}; ask for a value that the process can reach, free another input, or start from other values"
    )


def _values(variables: Sequence[Any]) -> str:
    return ", ".join(f"{variable.name} = {variable.value:.6g}" for variable in variables[:3])
