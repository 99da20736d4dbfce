"""Saying which hard limits a plan passes: on which side, when, and by how much."""

from collections.abc import Iterable
from typing import Any

from pyocryst.control.horizon import Horizon
from pyocryst.control.tree import Tree

NAMED = 3
"""The most limits in one message."""
_OF_THE_MODEL = ("path", "path_start", "terminal", "state", "algebraic", "observed", "input")
"""The components of a horizon whose first index is a name in the user's model."""


def describe(horizon: Horizon | Tree, broken: Iterable[tuple[Any, float]]) -> str:
    """`broken` are rows and variables, each with its distance above a bound. A limit is named where it first fails."""
    paths = [path for path, _ in horizon.branches] if isinstance(horizon, Tree) else [horizon]
    owners = {id(path.model): path for path in paths}
    found = [(owners.get(id(member.parent_block())), member, distance) for member, distance in broken]
    first: dict[str, str] = {}
    for owner, member, distance in sorted(found, key=lambda entry: _samples_ahead(*entry[:2]) or 0.0):
        fault, unit = _fault(owner, member, distance)
        if fault not in first:
            first[fault] = f"{fault} by {abs(distance) * unit:.3g}"
            if (samples := _samples_ahead(owner, member)) is not None:
                first[fault] += f", {samples:.3g} samples ahead"
            if owner is not None and len(paths) > 1:
                first[fault] += f" on {owner.model.local_name} of the tree"
    named = list(first.values())
    more = [f"{len(named) - NAMED} more"] if len(named) > NAMED else []
    return "; ".join(named[:NAMED] + more)


def _fault(owner: Horizon | None, member: Any, distance: float) -> tuple[str, float]:
    """What is wrong in the user's own terms, and the factor from the row's unit to theirs."""
    kind, index = member.parent_component().local_name, member.index()
    side = "above its upper bound" if distance > 0 else "below its lower bound"
    if owner is None:
        return f"{member.name} is {side}", 1.0
    if kind in ("limit", "limit_start"):
        name, bound = index[:2]
        return f"{name} is {'above' if bound == 'max' else 'below'} limits.{name}.{bound}", owner.goal.limits[name].unit
    if kind == "rate_limit":
        name = index[0]
        return f"{name} moves further than inputs.{name}.max_move", owner.goal.inputs[name].max_move or 1.0
    if kind == "relation":
        return f"the relation {index[0]} is missed", 1.0
    if kind in _OF_THE_MODEL:
        return f"{index[0]} is {side}", 1.0
    return f"{member.name} is {side}", 1.0


def _samples_ahead(owner: Horizon | None, member: Any) -> float | None:
    """A point has its time, and a move the start of its sample."""
    if owner is None:
        return None
    if member.parent_component().local_name == "terminal":
        return owner.lengths.elapsed(owner.points[-1])
    if owner.place(member) is None:
        return None
    index = member.index()
    return owner.lengths.elapsed(index[-1] if type(index) is tuple else index)
