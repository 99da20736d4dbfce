"""Equations that use time itself, such as `dx[t] == sin(t)`.

Pyomo has already put a number in place of `t`. Calling the rule again with a variable that passes for that
number when used as an index brings the dependence back.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.core import Constraint, Param
from pyomo.core.base.var import ScalarVar

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.instant import Instant


class _Opaque(Exception):
    """A rule used time in a way that leaves no trace in the expression."""


class Clock(ScalarVar):
    """Time as a variable."""

    def __init__(self, start: float, now: float) -> None:
        super().__init__(name="time", initialize=start)
        self.construct()
        self._start, self._now = start, now
        self.asked_for_start = False
        self.sets_start_apart: set[int] = set()
        """The ids of the members whose rules treat the first time point differently."""

    def __hash__(self) -> int:
        return hash(self._now)

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, Real):
            return super().__eq__(other)
        self.asked_for_start |= other == self._start
        return self._now == other

    def __ne__(self, other: object) -> Any:
        return not (isinstance(other, Real) and self == other)

    def __float__(self) -> float:
        raise _Opaque

    def _after(self, other: Real) -> bool:
        if other != self._start:  # telling the first point from the rest is harmless
            raise _Opaque
        self.asked_for_start = True
        return True

    def __gt__(self, other: object) -> Any:
        return self._after(other) if isinstance(other, Real) else super().__gt__(other)

    def __ge__(self, other: object) -> Any:
        return self._after(other) if isinstance(other, Real) else super().__ge__(other)

    def __lt__(self, other: object) -> Any:
        return not self._after(other) if isinstance(other, Real) else super().__lt__(other)

    def __le__(self, other: object) -> Any:
        return not self._after(other) if isinstance(other, Real) else super().__le__(other)


def with_clock(instant: Instant, clock: Clock, members: Iterable[Any]) -> list[tuple[Any, Expr]]:
    """Those constraints and named Expressions that use time, each with its expression in terms of `clock`."""
    found = []
    for data in members:
        component = data.parent_component()
        rule = getattr(component, "_rule", None)
        if instant.position(component) is None or rule is None:
            continue
        index = instant.index_at(component, data.index(), clock)
        clock.asked_for_start = False
        try:
            with LoggingIntercept(module="pyomo"):
                expression = rule(component.parent_block(), index)
        except Exception as error:
            # Pyomo raises the last two when an expression of the clock meets `if` or the math module.
            if not (isinstance(error, _Opaque | PyomoException) or "Implicit conversion" in str(error)):
                continue  # the rule needs a true member of the set; time_dependence.py notices if that matters
            raise InputError(
                f"{component.name} branches on time or passes it to a function outside Pyomo; use Pyomo's "
                "functions, or make the quantity an input and give it a Schedule"
            ) from None
        if clock.asked_for_start:
            clock.sets_start_apart.add(id(data))
        if type(expression) is tuple:
            expression = Constraint(expr=expression)
            expression.construct()
            expression = expression.expr
        if _mentions(expression, clock):
            found.append((data, expression))
    return found


def _mentions(expression: Expr, clock: Clock) -> bool:
    """Whether the clock occurs outside the named Expressions, which have rules of their own."""
    stack, seen = [expression], set()
    while stack:
        node = stack.pop()
        if node is clock:
            return True
        if id(node) not in seen and hasattr(node, "args") and not node.is_named_expression_type():
            seen.add(id(node))
            stack.extend(node.args)
    return False


def refuse_varying_constants(instant: Instant) -> None:
    """An immutable Param is a bare number in the equations, so it cannot follow time."""
    for parameter in instant.model.component_objects(Param, active=True):
        place = instant.position(parameter)
        if place is None or parameter.mutable:
            continue
        seen: dict[tuple[Any, ...], Any] = {}
        for index, number in parameter.items():
            index = index if type(index) is tuple else (index,)
            if seen.setdefault(index[:place] + index[place + 1 :], number) != number:
                raise InputError(
                    f"{parameter.name} changes over time; declare it with mutable=True, list it among the "
                    "inputs and give it a Schedule"
                )
