"""Telling the simulation that a flowsheet contains from the specification that its user has put on top.

A simulation fixes the inputs and finds the results, and can be integrated from any start. A specification fixes some
results, or adds equalities, and frees inputs in their place. Matching equations to variables (Dulmage and Mendelsohn,
1958) shows which is which, and whether the specification is square.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyocryst.crystallizers.first_solve.connections import Connections, ports_of, state_blocks
from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.elimination import incidence, match
from pyocryst.solvers.symbolic.expressions import leaves
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.snapshot import Snapshot

STOCK_INPUTS = ("heat", "split_fraction", "volume", "area", "length", "overall_heat_transfer_coefficient")
"""The variables that a simulation of IDAES's units usually fixes."""
_LIBRARIES = ("pyocryst", "idaes", "pyomo")


class Cost(IntEnum):
    """How reluctant the simulation is to solve for a variable, or to leave an equation out."""

    RESULT = 1
    FREE = 2
    FREE_INPUT = 3
    FIXED_RESULT = 4
    FIXED = 5
    ADDED_EQUATION = 6
    UNMATCHED_EQUATION = 7


@dataclass(frozen=True)
class Simulation:
    """What to change so that the units' equations form a square simulation.

    Attributes:
        held: Free variables that it fixes.
        released: Fixed variables that it solves for.
        dropped: Equalities that the user has added to units, and that it leaves out.
    """

    held: list[Any]
    released: list[Any]
    dropped: list[Any]


@dataclass(frozen=True)
class Specification:
    """What remains to be met after the simulation.

    Attributes:
        fixed: Results that the user has fixed.
        equalities: The user's constraints.
        adjusted: The inputs that are free to meet both.
        square: Whether that leaves no freedom.
    """

    fixed: list[Any]
    equalities: list[Any]
    adjusted: list[Any]
    square: bool


class Structure:
    """Which of the units' equations holds which variable, whether fixed or free."""

    def __init__(self, snapshot: Snapshot, connections: Connections) -> None:
        self._model, self._connections = snapshot.model, connections
        self.rows, self.variables = snapshot.constraints, snapshot.variables
        self.pattern = incidence(snapshot.body - snapshot.upper, snapshot.translate.column(self.variables))

    def simulation(self, inputs: Iterable[Any], states: Iterable[Any]) -> Simulation:
        """The square problem that solves for all `states` and none of the `inputs`, and is nearest the user's."""
        costs = self._costs(set(map(id, inputs)), set(map(id, states)))
        columns = np.flatnonzero(costs)
        free = np.array([not variable.fixed for variable in self.variables], dtype=bool)
        if len(columns) == len(self.rows) and (match(self.pattern[:, columns]) >= 0).all():
            chosen = np.arange(len(columns))
            unmatched = chosen[:0]
        else:
            instant = Instant(self._model, self._connections.time)
            added = [_is_added(row, instant) for row in self.rows]
            omitting = np.where(added, Cost.ADDED_EQUATION, Cost.UNMATCHED_EQUATION)
            graph = sparse.hstack([self.pattern[:, columns] * costs[columns], sparse.diags_array(omitting, dtype=int)])
            _, taken = csgraph.min_weight_full_bipartite_matching(sparse.csr_array(graph))
            chosen, unmatched = taken[taken < len(columns)], taken[taken >= len(columns)] - len(columns)
        solved = np.zeros(len(self.variables), dtype=bool)
        solved[columns[chosen]] = True
        return Simulation(
            held=[self.variables[i] for i in np.flatnonzero(free & ~solved)],
            released=[self.variables[i] for i in np.flatnonzero(~free & solved)],
            dropped=[self.rows[i] for i in unmatched],
        )

    def _costs(self, inputs: set[int], states: set[int]) -> np.ndarray:
        """Each variable's Cost, or zero for one that is never solved for."""
        connections = self._connections
        native = {id(block) for unit in connections.native for block in unit.block_data_objects()}
        stock = {id(block) for unit in connections.stock for block in unit.block_data_objects()}
        streams = {id(block) for unit in connections.stock for block in state_blocks(unit)}
        ports = {id(member) for unit in connections.native for port in ports_of(unit) for member in port.iter_vars()}

        def cost(variable: Any) -> int:
            block = id(variable.parent_block())
            if id(variable) in inputs:
                return 0
            if id(variable) in states:
                return Cost.RESULT
            if block in native or block in streams:
                if not variable.fixed:
                    return Cost.RESULT
                return Cost.FIXED_RESULT if block in streams or id(variable) in ports else Cost.FIXED
            is_input = block not in stock or variable.parent_component().local_name in STOCK_INPUTS
            if variable.fixed:
                return 0 if is_input else Cost.FIXED
            return Cost.FREE_INPUT if is_input else Cost.FREE

        return np.array([cost(variable) for variable in self.variables], dtype=int)

    def specification(
        self, simulation: Simulation, equalities: Sequence[Any], reluctant: Sequence[Sequence[Any]]
    ) -> Specification | None:
        """What the user asks beyond the simulation, or None if nothing is asked or an optimiser is left to do it.

        Args:
            simulation: As found by `simulation`.
            equalities: The user's constraints outside the units.
            reluctant: Groups of free variables that are adjusted only if need be, the earlier groups first.
        """
        if not (simulation.released or simulation.dropped or equalities):
            return None
        pattern, variables, equalities = self._with_linked(equalities)
        free = np.array([not variable.fixed for variable in variables], dtype=bool)
        choices = []
        for kept in range(len(reluctant) + 1):
            held = {id(variable) for group in reluctant[kept:] for variable in group}
            choices.append(np.flatnonzero(free & [id(variable) not in held for variable in variables]))
        inputs = {id(variable): variable for group in (simulation.held, *reluctant) for variable in group}

        def adjusting(columns: np.ndarray) -> list[Any]:
            unknown = {id(variables[i]) for i in columns}
            return [variable for key, variable in inputs.items() if key in unknown]

        for columns in choices:
            if len(columns) == pattern.shape[0] and _can_be_met(pattern[:, columns]):
                wanted = simulation.dropped + equalities
                return Specification(simulation.released, wanted, adjusting(columns), square=True)
        if equalities and len(choices[0]) == pattern.shape[0]:
            raise InputError(_unreachable(simulation.released + simulation.dropped + equalities, adjusting(choices[0])))
        if equalities and len(choices[-1]) < pattern.shape[0]:
            warnings.warn(f"initialize leaves out {names_of(equalities)}: too few variables are free", stacklevel=1)
        if not (simulation.released or simulation.dropped):
            return None
        own = pattern[: len(self.rows)]
        for columns in (choice[choice < len(self.variables)] for choice in choices[:-1]):
            if _can_be_met(own[:, columns]):
                square = len(columns) == len(self.rows)
                return Specification(simulation.released, simulation.dropped, adjusting(columns), square)
        raise InputError(_unreachable(simulation.released + simulation.dropped, adjusting(choices[0])))

    def _with_linked(self, equalities: Sequence[Any]) -> tuple[sparse.csr_array, list[Any], list[Any]]:
        """The pattern, with those equalities added that concern the units, directly or through free variables."""
        variables = list(self.variables)
        position = {id(variable): i for i, variable in enumerate(variables)}
        members = [[leaf for leaf in leaves([row.expr]) if leaf.is_variable_type()] for row in equalities]
        pending, linked = dict(enumerate(members)), []
        outside_fixed = {id(v) for group in members for v in group if v.fixed and id(v) not in position}
        while found := [i for i, group in pending.items() if any(id(variable) in position for variable in group)]:
            for i in found:
                linked.append(i)
                for variable in pending.pop(i):
                    if id(variable) not in position and id(variable) not in outside_fixed:
                        position[id(variable)] = len(variables)
                        variables.append(variable)
        added = sparse.lil_array((len(linked), len(variables)), dtype=int)
        for row, i in enumerate(linked):
            added[row, [position[id(variable)] for variable in members[i] if id(variable) in position]] = 1
        own = sparse.csr_array(self.pattern, copy=True)
        own.resize(len(self.rows), len(variables))
        return sparse.csr_array(sparse.vstack([own, added])), variables, [equalities[i] for i in linked]


def _can_be_met(pattern: sparse.csr_array) -> bool:
    """Whether each equation has a variable of its own."""
    return pattern.shape[1] >= pattern.shape[0] == np.count_nonzero(match(pattern) >= 0)


def _is_added(row: Any, instant: Instant) -> bool:
    """Whether the user has added a constraint to a unit: its rule is not a library's, nor part of a `build`."""
    component = row.parent_component()
    if instant.time_of(row.parent_block()) is not None or component.local_name.endswith(("_disc_eq", "_cont_eq")):
        return False
    rule = getattr(component.rule, "_fcn", None)
    rule = getattr(rule, "func", rule)  # a partial
    is_built = "build.<locals>" in getattr(rule, "__qualname__", "")
    return not is_built and getattr(rule, "__module__", "").partition(".")[0] not in _LIBRARIES


def names_of(components: Sequence[Any], most: int = 3) -> str:
    """The first few names, for a message."""
    return ", ".join(component.name for component in components[:most]) + (", ..." if len(components) > most else "")


def with_values(variables: Sequence[Any]) -> str:
    """The first few names with their values, for a message."""
    return ", ".join(f"{variable.name} = {variable.value:.6g}" for variable in variables[:3])


def _unreachable(wanted: Sequence[Any], inputs: Sequence[Any]) -> str:
    if not inputs:
        return f"{names_of(wanted)}: nothing is left to solve for; unfix an input for each result that is specified"
    return (
        f"{names_of(wanted)} cannot be met by {names_of(inputs)}; "
        "for each result that is specified, unfix an input that affects it"
    )
