"""The values of Pyomo expressions, for numbers or arrays in place of their variables."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from pyomo.core.expr.numeric_expr import Expr_ifExpression, MaxExpression, MinExpression, UnaryFunctionExpression

from pyocryst.solvers.symbolic.expressions import Expr, Fold

Evaluate: TypeAlias = Callable[[Expr], Any]
_NUMPY_NAMES = {name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}


def evaluator(leaf: Callable[[Any], Any]) -> Evaluate:
    """Evaluates expressions where `leaf` gives each variable and mutable parameter. It remembers what it has seen."""
    fold = Fold[Any](np.float64, lambda member: np.float64(leaf(member)), _combine)

    def evaluate(expression: Expr) -> Any:
        with np.errstate(all="ignore"):
            return fold(expression)

    return evaluate


def _combine(node: Any, args: list[Any]) -> Any:
    if isinstance(node, UnaryFunctionExpression):
        return getattr(np, _NUMPY_NAMES.get(node.getname(), node.getname()))(args[0])
    if isinstance(node, Expr_ifExpression):
        return np.where(*args)
    if isinstance(node, MaxExpression | MinExpression):
        return reduce(np.maximum if isinstance(node, MaxExpression) else np.minimum, args)
    return node._apply_operation(args)
