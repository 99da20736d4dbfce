"""Refusing a model whose equations change over time in a way that one instant cannot show.

A number looked up in a dictionary, or computed in the rule of a time-indexed block, leaves no trace of where it
came from. Evaluating each equation at every time point, on the same arbitrary values, reveals it.
"""

from math import isclose, isnan
from random import Random
from typing import Any

import casadi as ca

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr, leaves
from pyocryst.solvers.symbolic.translate import Translator, column


def refuse_time_dependence(dae: Dae) -> None:
    """Check that the equations and outputs of the DAE, at each time point of the model, are the model's own."""
    _compare_over_time(dae, dae.equations + [(output, output) for output in dae.outputs], "equation")


def refuse_time_dependent_limits(dae: Dae) -> None:
    """The same for its inequalities, which only a controller keeps."""
    if dae.inequalities:
        _compare_over_time(dae, [(owner, _gap(relation)) for owner, relation in dae.inequalities], "limit")


def _compare_over_time(dae: Dae, expressions: list[tuple[Any, Expr]], kind: str) -> None:
    instant, random = dae.instant, Random(0)
    pairs = [(owner, dae.translate(expression)) for owner, expression in expressions]
    pairs = [(owner, row) for owner, row in pairs if instant.time_of(owner) is not None]
    pairs = [(owner, row) for owner, row in pairs if not owner.is_variable_type()]
    ours = dae.translate.leaves
    numbers = [random.uniform(0.3, 0.9) for _ in ours]
    expected = ca.Function("f", [dae.translate.column(ours)], [column([row for _, row in pairs])])
    for t in instant.time:
        if t == instant.now and not any(leaf is dae.clock for leaf in ours):
            continue
        values = [t if leaf is dae.clock else number for leaf, number in zip(ours, numbers, strict=True)]
        # A leaf at another instant, such as x[0], keeps its place, and at the start it stands for two.
        own = [instant.find(leaf, t) if instant.time_of(leaf) == instant.now else leaf for leaf in ours]
        if len(set(map(id, own))) < len(own):
            first: dict[int, float] = {}
            values = [first.setdefault(id(leaf), value) for leaf, value in zip(own, values, strict=True)]
        translate, value_of = Translator(), dict(zip(map(id, own), values, strict=True))
        rows = [translate(_residual(instant.find(owner, t), owner), owner) for owner, _ in pairs]
        actual = ca.Function("f", [translate.column(translate.leaves)], [column(rows)])
        found = actual([value_of.get(id(leaf), float("nan")) for leaf in translate.leaves]).nonzeros()
        for (owner, _), a, b in zip(pairs, expected(values).nonzeros(), found, strict=True):
            if isnan(a) or isnan(b) or isclose(a, b, rel_tol=1e-9):
                continue
            apart = id(owner) in dae.clock.sets_start_apart or (
                kind == "equation" and _unlike(owner, instant.find(owner, t))
            )
            if apart and t == instant.time.first():
                continue  # an initial condition in the place of the equation
            raise InputError(
                f"{instant.name(owner)} is another {kind} at time {t:g}; write what changes as a time-indexed "
                "Expression whose rule uses Pyomo's functions of t, or make it an input and give it a Schedule"
            )


def _gap(relation: Expr) -> Expr:
    """A number that changes with any side of a relation. The third weight only has to differ from the others."""
    return sum(weight * side for weight, side in zip((1, -1, 0.7), relation.args, strict=False) if side is not None)


def _residual(data: Any, like: Any) -> Expr:
    """NaN for what is missing, or is another kind of constraint."""
    if data is None or not data.active:
        return float("nan")
    if hasattr(data, "equality"):
        if data.equality != like.equality:
            return float("nan")
        return data.expr.args[0] - data.expr.args[1] if data.equality else _gap(data.expr)
    return data


def _unlike(first: Any, second: Any) -> bool:
    """Whether two equations hold different numbers of variables and parameters."""
    return len(leaves([_residual(first, first)])) != len(leaves([_residual(second, first)]))
