"""At which time points a model's constraints hold: at all, at the last alone, or at some.

A model that is not discretised has only a first and a last point. Its rules say what would hold between them.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from pyomo.core import Constraint

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import leaves
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.rule_probes import block_has_member, has_member, steps_through_time


class SortedConstraints:
    """A model's active constraints. One on the first time point alone is an initial condition, and is in no list.

    Attributes:
        always: Those that hold at every time, each by its member at the last point.
        terminal: Those on the last time point alone.
        partial: Those that hold at some other time points only, each by one member.
        coupling: Those that join several time points.
    """

    def __init__(self, instant: Instant, inputs: Collection[Any]) -> None:
        self._instant, self._inputs = instant, set(map(id, inputs))
        self.always: list[Any] = []
        self.terminal: list[Any] = []
        self.partial: list[Any] = []
        self.coupling: list[Any] = []
        by_time = instant.constraints()
        timeless = by_time.pop(None)
        if len(instant.time) == 1:
            self.always = by_time[instant.now] + timeless
            return
        members_by_name: dict[str, dict[Any, Any]] = defaultdict(dict)
        for t in sorted(by_time, key=lambda t: t != instant.now):  # the equations keep their order at the last point
            for constraint in by_time[t]:
                members_by_name[instant.name(constraint)][t] = constraint
        for members in members_by_name.values():
            self._sort_time_indexed(members)
        self._sort_timeless(timeless)
        self._find_empty_constraints()

    def _sort_time_indexed(self, members: dict[float, Any]) -> None:
        """The members of a time-indexed constraint, by time."""
        instant = self._instant
        last, any_member = members.get(instant.now), next(iter(members.values()))
        between = self._holds_between(members)
        if last is None:
            if any(between):
                self.partial.append(any_member)
        elif self._looks_back(last, members):
            if last.equality and all(between):
                raise InputError(
                    f"{instant.name(last)} uses an earlier time point, and a DAE relates one instant only; "
                    "write it with a DerivativeVar"
                )
            self.coupling.append(last)
        elif not any(between):
            self.terminal.append(last)
        else:
            if not all(between):
                self.partial.append(last)
            if all(between) or last.equality:
                self.always.append(last)

    def _holds_between(self, members: dict[float, Any]) -> list[bool]:
        """Whether a constraint holds at each of some times between the first point and the last."""
        instant, member = self._instant, next(iter(members.values()))
        if len(instant.time) > 2:
            return [t in members for t in instant.inner_times()]
        component = member.parent_component()
        if instant.position(component) is None:  # in a time-indexed block
            if member.equality or list(members) != [instant.now]:
                return [instant.now in members]
            return [block_has_member(instant, member, t) for t in instant.inner_times()]
        if member.equality and len(members) == 2:  # plainly an equation
            return [True]
        if component._rule is None:
            return [len(members) == 2 or (member.equality and instant.now in members)]
        if member.equality and instant.now not in members and instant.find(member, instant.now) is not None:
            return [False]  # deactivated after the start, to leave an initial condition
        return [has_member(instant, component, member.index(), t) for t in instant.inner_times()]

    def _looks_back(self, last: Any, members: dict[float, Any]) -> bool:
        """Whether a constraint uses a signal at the point before its own. The initial state counts as a constant."""
        instant, start = self._instant, self._instant.time.first()
        if last.equality and start in members:
            return False
        earlier = [leaf for leaf in leaves([last.expr]) if instant.time_of(leaf) not in (None, instant.now)]
        signals = [leaf for leaf in earlier if self._is_signal(instant.find(leaf, instant.now))]
        if any(not leaf.is_fixed() or instant.time_of(leaf) != start for leaf in signals):
            return True
        return bool(signals) and start not in members and steps_through_time(instant, last)

    def _is_signal(self, leaf: Any) -> bool:
        return leaf is not None and (id(leaf) in self._inputs or not leaf.is_fixed())

    def _sort_timeless(self, constraints: list[Any]) -> None:
        """Constraints without a time index. A ConstraintList may still repeat one inequality at every point."""
        instant, start = self._instant, self._instant.time.first()
        repeated: dict[Any, dict[Any, Any]] = defaultdict(dict)
        for constraint in constraints:
            times = {instant.time_of(leaf) for leaf in leaves([constraint.expr])} - {None}
            if not times:
                self.always.append(constraint)
            elif len(times) > 1:
                self.coupling.append(constraint)
            elif constraint.equality:
                repeated[id(constraint)][times.pop()] = constraint
            else:
                repeated[id(constraint.parent_component()), instant.form(constraint.expr)][times.pop()] = constraint
        between = instant.inner_times() if len(instant.time) > 2 else [start]
        for members in repeated.values():
            if all(t in members for t in (*between, instant.now)):
                self.always.append(members[instant.now])
                continue
            self.terminal += [member for t, member in members.items() if t == instant.now]
            self.partial += [member for t, member in members.items() if t not in (start, instant.now)]

    def _find_empty_constraints(self) -> None:
        """A rule that skips both ends of a model that is not discretised leaves no member to find it by."""
        instant = self._instant
        if len(instant.time) > 2:
            return
        for component in instant.model.component_objects(Constraint, active=True):
            if len(component) or instant.position(component) is None or component._rule is None:
                continue
            index = next(iter(component.index_set()), None)
            if index is not None and any(has_member(instant, component, index, t) for t in instant.inner_times()):
                self.partial.append(component)
