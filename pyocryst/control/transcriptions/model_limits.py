"""What a System's own model asks of a controller: its bounds and its inequalities."""

import warnings
from collections.abc import Collection
from math import isinf
from typing import Any

from pyomo.core import Constraint, value

from pyocryst.errors import InputError
from pyocryst.simulation.system import System
from pyocryst.solvers.symbolic.expressions import Expr, leaves
from pyocryst.solvers.symbolic.time_dependence import refuse_time_dependent_limits
from pyocryst.solvers.symbolic.variable_bounds import LOWER, UPPER, read_bound


class ModelLimits:
    """The limits of a model in which the inputs `moved` are free. What a controller cannot keep is refused.

    Attributes:
        bounds: The lower and the upper bound of each state, algebraic variable and moved input that has one, by id.
        path, terminal: The relations that hold at every point and at the horizon's end, by name.
    """

    def __init__(self, system: System, moved: Collection[str]) -> None:
        self._dae = dae = system.dae
        self._instant, self._inputs = dae.instant, set(map(id, dae.inputs))
        self._refuse_constraints()
        self.bounds: dict[int, tuple[Expr, Expr]] = {}
        self.path, self.terminal = self._named(dae.inequalities), self._named(dae.terminal)
        inputs = [system.inputs[name] for name in moved if system.inputs[name].is_variable_type()]
        for variable in dae.states + dae.algebraics + inputs:
            self._read_variable(variable, as_rows=False)
        for rate in dae.rates:  # no transcription has a variable for it in the model's unit
            self._read_variable(rate, as_rows=True)
        self._refuse_unused_derivatives()

    def of(self, variable: Any) -> tuple[Expr, Expr]:
        """The bounds that a variable keeps all along, as expressions where they are mutable."""
        return self.bounds.get(id(variable), (None, None))

    def values(self, variable: Any) -> tuple[float | None, float | None]:
        """The same as numbers, with None for an infinite one."""
        low, high = (None if bound is None or isinf(value(bound)) else value(bound) for bound in self.of(variable))
        return low, high

    def constants(self) -> list[Any]:
        """The mutable Params and the fixed variables that the limits use."""
        bounds = [bound for pair in self.bounds.values() for bound in pair]
        found = leaves([*bounds, *self.path.values(), *self.terminal.values()])
        return [leaf for leaf in found if not self._varies(leaf)]

    def _refuse_constraints(self) -> None:
        dae = self._dae
        if dae.unsupported:
            raise InputError(dae.unsupported[0])
        if dae.coupling:
            raise InputError(
                f"{dae.coupling[0].name} joins several time points; deactivate it, and give the input a max_move, "
                "write an integral as one more state, or add the constraint to controller.model"
            )
        if dae.partial:
            raise InputError(
                f"{dae.partial[0].name} holds at some time points only; let it hold at all of them or at the last "
                "alone, or replace it with a Limit that follows a Schedule"
            )
        refuse_time_dependent_limits(dae)

    def _named(self, rows: list[tuple[Any, Expr]]) -> dict[str, Expr]:
        named: dict[str, Expr] = {}
        for owner, relation in rows:
            name, sides = self._instant.name(owner), relation.args
            if relation is Constraint.Infeasible:
                raise InputError(f"{name} is Constraint.Infeasible, so no plan can keep it; correct its rule")
            if len(sides) == 3 and any(map(self._varies, leaves(sides[::2]))):  # Pyomo needs a range's ends constant
                named |= {f"{name}, lower": sides[0] <= sides[1], f"{name}, upper": sides[1] <= sides[2]}
            else:
                named[name] = relation
        return named

    def _varies(self, leaf: Any) -> bool:
        return id(leaf) in self._inputs or not leaf.is_fixed()

    def _read_variable(self, variable: Any, as_rows: bool) -> None:
        """Sort its bounds into `bounds`, `path` and `terminal`. One that depends on a signal needs a row."""
        instant = self._instant
        if variable.parent_block() is None:  # the clock
            return
        members = [member for t in instant.time if (member := instant.find(variable, t)) is not None]
        self._refuse_members(variable, members)
        has_rule = variable.parent_component()._rule_bounds is not None
        if not has_rule and all(member.lower is None and member.upper is None for member in members):
            return
        kept: list[Expr] = [None, None]
        for side, label in ((LOWER, "lower"), (UPPER, "upper")):
            bound, name = read_bound(instant, variable, side, self._inputs), f"{instant.name(variable)}, {label} bound"
            if bound.terminal is not None:
                self.terminal[name] = _relation(variable, side, bound.terminal)
                if len(members) == 2 and bound.always is None and not has_rule:
                    _warn_of_an_end_bound(variable, label)
            if bound.ends_differ and members[0].lb != members[0].ub:  # equal ones state the initial value
                _warn_of_unequal_ends(self._instant.name(variable), label)
            if bound.always is None:
                continue
            if as_rows or any(map(self._varies, leaves([bound.always]))):
                self.path[name] = _relation(variable, side, bound.always)
            else:
                kept[side] = bound.always
        if any(bound is not None for bound in kept):
            self.bounds[id(variable)] = kept[LOWER], kept[UPPER]

    def _refuse_members(self, variable: Any, members: list[Any]) -> None:
        name = self._instant.name
        if not all(member.is_continuous() for member in members):
            raise InputError(
                f"{name(variable)} is discrete, and the controller solves a smooth problem; give it a continuous "
                "domain such as Reals, or keep it out of the controller's hands as a disturbance"
            )
        fixed = [member for member in members[1:] if member.fixed]
        if fixed and not (id(variable) in self._inputs and _is_fixed_as_a_whole(members)):
            raise InputError(
                f"{fixed[0].name} is fixed after the start; unfix it, and state a final value as a Constraint on the "
                "last time point"
            )

    def _refuse_unused_derivatives(self) -> None:
        """Such as that of an input, whose bounds stand for a rate limit."""
        used = set(map(id, self._dae.rates))
        for state, rate in self._instant.derivatives():
            if id(rate) not in used and (rate.has_lb() or rate.has_ub()):
                raise InputError(
                    f"{self._instant.name(rate)} has bounds, but {self._instant.name(state)} is no state; remove them, "
                    "and limit the speed of an input with max_move"
                )


def _is_fixed_as_a_whole(members: list[Any]) -> bool:
    """As an input is for a simulation. Discretising afterwards leaves the new members free."""
    first, *between, last = (member.fixed for member in members)
    return last and (first or (bool(between) and all(between)))


def _warn_of_an_end_bound(variable: Any, side: str) -> None:
    """In a model that is not discretised, a loop over every t > 0 also sets just that one."""
    warnings.warn(
        f"the {side} bound of {variable.name} holds at the horizon's end only; set it on all of "
        f"{variable.parent_component().name} to keep it all along, or write it as a Constraint to confirm",
        stacklevel=2,
    )


def _warn_of_unequal_ends(name: str, side: str) -> None:
    """A model that is not discretised has no points between, at which a loop could have set a course of bounds."""
    warnings.warn(
        f"the {side} bounds of {name} at the first and the last time point differ, and the looser one holds between "
        "them; for a bound that changes over time, give the goal a Limit that follows a Schedule or a Ramp",
        stacklevel=2,
    )


def _relation(variable: Any, side: int, bound: Expr) -> Expr:
    return variable <= bound if side == UPPER else variable >= bound
