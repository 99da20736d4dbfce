"""Telling, in microseconds, whether a Pyomo model has been edited. Values do not count."""

from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter, is_
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Var
from pyomo.dae import DerivativeVar

_VARIABLE = attrgetter("_fixed", "_lb", "_ub", "_domain")
_STATE = {
    Block: attrgetter("_active", "_component"),
    Constraint: attrgetter("_active", "_expr"),
    Expression: attrgetter("_arg", "_component"),
    Objective: attrgetter("_active", "expr", "sense"),
    Var: _VARIABLE,
    DerivativeVar: _VARIABLE,
}
"""Pyomo's private attributes, which an edit replaces. The public ones are properties, and ten times as slow."""


class Fingerprint:
    """The structure of some blocks and of all that is in them, or of the members for which `keep` is true."""

    def __init__(self, roots: Iterable[Any], keep: Callable[[Any], bool] = lambda _: True) -> None:
        self._members: dict[type, list[Any]] = {kind: [] for kind in _STATE}
        self._containers: list[Any] = []
        blocks = self._members[Block] = list(roots)
        for block in blocks:  # grows by the blocks inside
            self._containers += [block._decl, block._decl_order]
            for component in block.component_objects(tuple(_STATE), descend_into=False):
                if not component.is_reference():
                    self._containers.append(component._data)
                    self._members[component.ctype] += filter(keep, component._data.values())
        self._sizes, self._states = list(map(len, self._containers)), list(self._present_states())

    def _present_states(self) -> Iterable[Any]:
        return chain.from_iterable(chain.from_iterable(map(_STATE[kind], self._members[kind]) for kind in _STATE))

    def matches(self) -> bool:
        """Whether nothing has been added, removed, rewritten, fixed, bounded or deactivated since."""
        return list(map(len, self._containers)) == self._sizes and all(map(is_, self._present_states(), self._states))
