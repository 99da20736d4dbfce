"""A variable's bounds over time: those that hold all along, and those on the last time point alone."""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import value

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr, leaves
from pyocryst.solvers.symbolic.instant import Instant

LOWER, UPPER = 0, 1


@dataclass(frozen=True)
class Bound:
    """One side of a variable's range. Each part is None, a number, or an expression of mutable Params."""

    always: Expr = None
    terminal: Expr = None
    ends_differ: bool = False
    """Whether it was inferred from two different bounds that were set on the model's only two time points."""


def read_bound(instant: Instant, variable: Any, side: int, inputs: Collection[int]) -> Bound:
    """From the variable's members at all time points. `inputs` are the ids of Params whose values do not count."""
    members = [member for t in instant.time if (member := instant.find(variable, t)) is not None]
    first, *between, last = [(member.lower, member.upper)[side] for member in (members[0], *members[1:-1], variable)]

    def key(bound: Expr) -> Any:
        if bound is None:
            return None
        follows_an_input = any(id(instant.find(leaf, instant.now)) in inputs for leaf in leaves([bound]))
        return instant.form(bound), None if follows_an_input else value(bound)

    def looseness(bound: Expr) -> float:
        if bound is None:
            return inf
        return value(bound) if side == UPPER else -value(bound)

    ends_differ = False
    if not between:
        declared = _declared(instant, variable, side)
        if len(set(map(key, declared))) > 1:
            between = declared[1:-1]
        elif key(first) == key(last) or (declared and key(declared[0]) == key(last)):
            between = [last]
        elif instant.form(first) == instant.form(last):  # one time-indexed Param, with two values
            between = [first, last]
        else:
            between = [max(first, last, key=looseness)]
            first_is_declared = bool(declared) and key(declared[0]) == key(first)
            ends_differ = first is not None and last is not None and not first_is_declared
    if len(set(map(key, between))) > 1:
        raise InputError(
            f"the bounds of {instant.name(variable)} change over time; remove them, and give the goal a Limit that "
            "follows a Schedule or a Ramp"
        )
    if key(between[0]) == key(last):
        return Bound(last, ends_differ=ends_differ)
    # Equal ends were set for the whole variable before it was discretised, which does not copy them.
    if key(first) == key(last) and looseness(last) <= looseness(between[0]):
        return Bound(last)
    return Bound(between[0], last, ends_differ)


def _declared(instant: Instant, variable: Any, side: int) -> list[Expr]:
    """What the Var's own `bounds` gives from the first time to the last, or nothing if that cannot be asked."""
    component = variable.parent_component()
    rule = getattr(component, "_rule_bounds", None)
    if rule is None or instant.position(component) is None:
        return []
    times = [instant.now] if rule.constant() else [instant.time.first(), *instant.inner_times(), instant.now]
    try:
        with LoggingIntercept(module="pyomo"):
            pairs = [rule(component.parent_block(), instant.index_at(component, variable.index(), t)) for t in times]
    except Exception:  # the rule needs a true member of the set
        return []
    return [None if pair is None else pair[side] for pair in pairs]
