"""An expression of a model, split into what the dynamics give and what a horizon knows without them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Var
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.relational_expr import RelationalExpression

from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr, Fold, leaves, rebuild


@dataclass(frozen=True)
class _Term:
    expression: Expr
    dynamic: bool = False
    """Whether it uses a state, a rate or an algebraic variable."""
    is_split: bool = False
    """Whether it uses an input or the clock, or is a relation. If so, its dynamic terms have become parts."""


class SplitExpression:
    """In `x + y <= cap * sin(t)`, the only part is `x + y`. Shooting has to observe the parts, and no more.

    A part is as large as it can be, or else a single variable if `into_variables`.

    Attributes:
        parts: Expressions of the model that depend on its dynamics.
        inputs: The ids of the inputs that occur outside the parts.
        uses_clock: Whether time occurs there.
    """

    def __init__(self, expression: Expr, dae: Dae, into_variables: bool = False) -> None:
        self._into_variables = into_variables
        self._given = {id(dae.clock), *map(id, dae.inputs)}
        self._dynamic = set(map(id, dae.states + dae.rates + dae.algebraics)) - self._given
        self._placeholders: dict[int, tuple[Any, Expr]] = {}
        split = Fold[_Term](_Term, self._leaf, self._combine, dae.overrides)
        self._outline = self._as_part(split(expression))
        """The expression with a placeholder for each part."""
        used = set(map(id, leaves([self._outline])))
        self._part_of = {id(stand_in): part for stand_in, part in self._placeholders.values() if id(stand_in) in used}
        self.parts = list(self._part_of.values())
        self.inputs, self.uses_clock = used.intersection(map(id, dae.inputs)), id(dae.clock) in used

    def _leaf(self, leaf: Any) -> _Term:
        return _Term(leaf, dynamic=id(leaf) in self._dynamic, is_split=id(leaf) in self._given)

    def _combine(self, node: Any, terms: list[_Term]) -> _Term:
        dynamic = any(term.dynamic for term in terms)
        if node.is_named_expression_type():
            return _Term(node, dynamic) if dynamic and not self._into_variables else terms[0]
        must_split = isinstance(node, RelationalExpression) or any(term.is_split for term in terms)
        if not (must_split or self._into_variables):
            return _Term(node, dynamic)
        if isinstance(node, SumExpression) and not self._into_variables:
            return _Term(self._split_sum(terms), dynamic, is_split=True)
        return _Term(rebuild(node, [self._as_part(term) for term in terms]), dynamic, is_split=True)

    def _split_sum(self, terms: list[_Term]) -> Expr:
        """The terms that are wholly the dynamics' make one part together."""
        whole = [term.expression for term in terms if term.dynamic and not term.is_split]
        others = [term.expression for term in terms if term.is_split or not term.dynamic]
        if not whole:
            return sum(others)
        return sum(others) + self._as_part(_Term(sum(whole), dynamic=True))

    def _as_part(self, term: _Term) -> Expr:
        """A placeholder for a term that is wholly the dynamics', and any other term as it is."""
        if term.is_split or not term.dynamic:
            return term.expression
        if id(term.expression) not in self._placeholders:
            placeholder = Var()
            placeholder.construct()
            self._placeholders[id(term.expression)] = placeholder, term.expression
        return self._placeholders[id(term.expression)][0]

    def joined(self, part: Callable[[Expr], Expr], given: Callable[[Any], Expr]) -> Expr:
        """The expression again, with `part(p)` for each part and `given(u)` for each input and the clock."""

        def leaf(member: Any) -> Expr:
            if id(member) in self._part_of:
                return part(self._part_of[id(member)])
            return given(member) if id(member) in self._given else member

        return Fold[Expr](lambda number: number, leaf, rebuild)(self._outline)
