"""The equations of a Pyomo DAE model at one instant, whatever its blocks and index order."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.dae import ContinuousSet, DerivativeVar

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr, Fold

_PROBES = 16
"""A rule of a model that is not discretised is tried at the ends of so many equal parts of its time."""


def find_time(model: Block) -> Any:
    """The model's time: its only ContinuousSet, or else the one that is called time or t."""
    sets = list({id(s): s for s in model.component_objects(ContinuousSet)}.values())
    if len(sets) > 1:
        sets = [s for s in sets if s.local_name.strip("_").lower() in ("t", "time")]
    if len(sets) != 1:
        raise InputError(f"{model.name}: cannot tell which ContinuousSet is time; declare one, and pass time=")
    return sets[0]


class Instant:
    """Finds, for any component of a model, its time point and its counterpart at another one.

    The equations are read at the last time point, because rules often skip the first.
    """

    def __init__(self, model: Block, time: Any) -> None:
        self.model, self.time, self.now = model, time, time.last()
        self._positions: dict[int, int | None] = {}

    def position(self, component: Any) -> int | None:
        """Where time stands in a component's index."""
        if id(component) not in self._positions:
            found, offset = None, 0
            for subset in component.index_set().subsets() if component.is_indexed() else ():
                if subset is self.time:
                    found = offset
                    break
                offset += subset.dimen if isinstance(subset.dimen, int) else 1
            self._positions[id(component)] = found
        return self._positions[id(component)]

    def _path(self, data: Any) -> Iterator[tuple[Any, tuple[Any, ...], int | None]]:
        """Each component from `data` up to the root, with its index and the place of time in it."""
        while data.parent_block() is not None:
            component, index = data.parent_component(), data.index()
            if type(index) is not tuple:
                index = (index,) if component.is_indexed() else ()
            yield component, index, self.position(component)
            data = data.parent_block()

    def time_of(self, data: Any) -> float | None:
        """The time point that a variable, constraint or expression belongs to, if any."""
        return next((index[place] for _, index, place in self._path(data) if place is not None), None)

    def at(self, data: Any, t: float) -> Any:
        """The same quantity at time t. One that does not depend on time is itself."""
        below: list[tuple[str, tuple[Any, ...]]] = []
        for component, index, place in self._path(data):
            if place is not None:
                found = component[(*index[:place], t, *index[place + 1 :])]
                for name, inner in reversed(below):
                    found = found.component(name)[inner or None]
                return found
            below.append((component.local_name, index))
        return data

    def find(self, data: Any, t: float) -> Any:
        """As `at`, but None where a rule has skipped that time."""
        try:
            return self.at(data, t)
        except (AttributeError, KeyError, TypeError):
            return None

    def index_at(self, component: Any, index: Any, t: Any) -> Any:
        """An index of a time-indexed component, with t in the place of its time."""
        place = self.position(component)
        assert place is not None
        return (*index[:place], t, *index[place + 1 :]) if type(index) is tuple else t

    def inner_times(self) -> list[float]:
        """The time points between the first and the last, or evenly spaced times if the model has none."""
        start = self.time.first()
        return list(self.time)[1:-1] or [start + (self.now - start) * i / _PROBES for i in range(1, _PROBES)]

    def form(self, expression: Expr) -> Any:
        """A key that is equal for expressions that differ only in their time point."""

        def combine(node: Any, args: list[Any]) -> Any:
            if node.is_named_expression_type():
                return args[0]
            operator = type(node).__name__ if isinstance(node, RelationalExpression) else node.getname()
            return hash((operator, repr(args)))

        return Fold[Any](lambda number: number, self.name, combine)(expression)

    def name(self, data: Any) -> str:
        """The full name without the time index, such as `fs.first.T`."""
        parts = []
        for component, index, place in self._path(data):
            rest = tuple(entry for i, entry in enumerate(index) if i != place)
            label = component.local_name
            if rest:
                label += index_repr(rest if len(rest) > 1 else rest[0])
            parts.append(label)
        return ".".join(reversed(parts)) or data.name

    def current(self, quantity: Any) -> Any:
        """A time-indexed component, a slice such as `m.x[:, 1]`, or one of their members, at this instant."""
        if hasattr(quantity, "wildcard_keys"):
            return self.current(next(iter(quantity)))
        if not hasattr(quantity, "parent_block"):
            raise InputError(f"{quantity} is not a component; pass a Var, a mutable Param or a named Expression")
        if not getattr(quantity, "mutable", True):
            raise InputError(f"{quantity.name} is a bare number in the equations; declare it with mutable=True")
        if quantity.is_indexed():
            if quantity.dim() != 1 or self.now not in quantity.index_set():
                raise InputError(f"{quantity.name} is not indexed by time alone; pass a slice such as x[:, 1]")
            quantity = quantity[self.now]
        return self.at(quantity, self.now)

    def derivatives(self) -> list[tuple[Any, Any]]:
        """Each variable that has a time derivative, with that derivative."""
        pairs = []
        for component in self._derivative_components():
            state = component.get_state_var()
            if len(component.get_continuousset_list()) > 1 or isinstance(state, DerivativeVar):
                raise InputError(f"{component.name} is a higher derivative; add a state for the first one")
            pairs += [(state[i], rate) for i, rate in component.items() if self.time_of(rate) == self.now]
        return pairs

    def _derivative_components(self) -> list[Any]:
        return [
            component
            for component in self.model.component_objects((DerivativeVar, Var), active=True)
            if isinstance(component, DerivativeVar)
            and any(wrt is self.time for wrt in component.get_continuousset_list())
        ]

    def constraints(self) -> dict[float | None, list[Any]]:
        """The active constraints by time point, without those that discretising time has added."""
        added = set()
        for rate in self._derivative_components():
            state = rate.get_state_var()
            added.add(id(rate.parent_block().component(f"{rate.local_name}_disc_eq")))
            added.add(id(state.parent_block().component(f"{state.local_name}_{self.time.local_name}_cont_eq")))
        for rows in self.model.component_objects(Constraint, active=True):
            if rows.local_name.endswith("_interpolation_constraints"):  # of `reduce_collocation_points`
                added.add(id(rows))
        found: dict[float | None, list[Any]] = {None: [], self.time.first(): [], self.now: []}
        for constraint in self.model.component_data_objects(Constraint, active=True):
            if id(constraint.parent_component()) not in added and constraint.expr is not Constraint.Feasible:
                found.setdefault(self.time_of(constraint), []).append(constraint)
        return found
