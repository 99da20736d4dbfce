"""Long sums that are quick to build and stay small."""

from collections.abc import Iterable, Sequence

import numpy as np
from pyomo.core import Block, Expression, quicksum
from pyomo.core.expr.numeric_expr import ProductExpression, SumExpression

from pyocryst.solvers.symbolic.expressions import Expr


def dot(weights: Iterable[Expr], values: Iterable[Expr]) -> Expr:
    """The sum of products, built without Pyomo's operator dispatch. The values are expressions."""
    terms = [ProductExpression(pair) for pair in zip(weights, values, strict=True)]
    return SumExpression(terms) if terms else 0.0


def combination(factors: np.ndarray, values: Sequence[Expr]) -> Expr:
    """The sum of numbers times values, which may be numbers too."""
    return quicksum(factor * value for factor, value in zip(factors.tolist(), values, strict=True))


def running(block: Block, name: str, terms: Sequence[Expr]) -> list[Expr]:
    """The sums of the first 0, 1, 2, … terms. Each is named and adds one term to the one before."""
    sums = Expression(range(len(terms) + 1), initialize=0.0)
    block.add_component(name, sums)
    for i, term in enumerate(terms):
        sums[i + 1] = sums[i] + term
    return list(sums.values())
