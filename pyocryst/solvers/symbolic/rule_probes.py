"""Calling a constraint's rule again, to learn what it would do at time points that the model does not have."""

from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, Constraint

from pyocryst.solvers.symbolic.instant import Instant


def has_member(instant: Instant, component: Any, index: Any, t: float) -> bool:
    """Whether a constraint's rule would give a member at a time that is not in the model."""
    try:
        with LoggingIntercept(module="pyomo"):
            made = component._rule(component.parent_block(), instant.index_at(component, index, t))
    except Exception:  # it did not skip, and so asked for a variable at that time
        return True
    return made is not Constraint.Skip and made is not Constraint.Feasible


def block_has_member(instant: Instant, constraint: Any, t: float) -> bool:
    """The same for a constraint in a time-indexed block. That block's rule is tried on a block of no model."""
    block = constraint.parent_block()
    while instant.position(block.parent_component()) is None:
        block = block.parent_block()
    component, trial = block.parent_component(), Block(concrete=True)
    if component._rule is None:
        return True
    try:
        with LoggingIntercept(module="pyomo"):
            made = component._rule(trial, instant.index_at(component, block.index(), t))
    except Exception:
        return True
    inside = (made if hasattr(made, "component_objects") else trial).component_objects(Constraint)
    return any(rows.local_name == constraint.parent_component().local_name for rows in inside)


def steps_through_time(instant: Instant, constraint: Any) -> bool:
    """Whether a rule asks for the point before its own. With two points, its result cannot show that."""
    component, time, asked = constraint.parent_component(), instant.time, []
    if instant.position(component) is None or component._rule is None:
        return False

    def place_of(point: float) -> int:
        asked.append(point)
        return type(time).ord(time, point)

    time.ord = place_of  # `prev` and `next` call it
    try:
        component._rule(component.parent_block(), constraint.index())
    finally:
        del time.ord
    return bool(asked)
