"""Quantiles of a binned distribution that are smooth enough to track or limit in an NLP."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from pyomo.core import Block, Expression, quicksum
from pyomo.core.expr.numvalue import NumericValue

from pyocryst.chemistry.functions import nonzero, smooth_positive, sqrt
from pyocryst.pbe.method import shared
from pyocryst.solvers.symbolic.expressions import Expr

LEVELS = {"d10": 0.1, "d50": 0.5, "d90": 0.9}
QUANTILES = (*LEVELS, "width")
ROUNDING = 1e-3
"""The share of the distribution over which the corner between two classes is rounded."""


def smooth_quantiles(block: Block, edges: Sequence[float], amounts: Sequence[Expr], trace: float) -> dict[str, Expr]:
    """d10, d50, d90 and width from each class's volume or number. A total far below `trace` gives zeros.

    A quantile is the first edge plus each class's width times the part of the class that lies below the level.
    With a and b the level less the cumulative share at the class's edges, that part is
    (1 + (a + b) / (|a| + |b|)) / 2, which is linear interpolation. Rounding |·| makes it smooth, and it needs
    neither a variable nor a division by the share of a class, which may be empty.
    """
    block.cumulative = Expression(range(len(edges)), initialize=0.0)
    for i, amount in enumerate(amounts):
        block.cumulative[i + 1] = block.cumulative[i] + amount
    total = block.cumulative[len(amounts)]
    (per_total,) = shared(block, "per_total", [1 / nonzero(total, trace)])
    below = shared(block, "share_below", [part * per_total for part in block.cumulative.values()])
    found = {}
    for name, level in LEVELS.items():
        gaps = [level - share for share in below]
        rounded = shared(block, f"{name}_gap", [sqrt(gap**2 + ROUNDING**2) for gap in gaps])
        offset = quicksum(
            width / 2 * (gaps[i] + gaps[i + 1]) / (rounded[i] + rounded[i + 1])
            for i, width in enumerate(np.diff(edges).tolist())
        )
        (found[name],) = shared(block, f"{name}_size", [below[-1] * (float(edges[0] + edges[-1]) / 2 + offset)])
    return {**found, "width": found["d90"] - found["d10"]}


def share_below(block: Block, edges: Sequence[float], amounts: Sequence[Expr], size: Expr, trace: float) -> Expr:
    """The share of the amounts below a size, which is the inverse of a quantile. Each class is filled evenly."""
    if isinstance(size, NumericValue):
        (size,) = shared(block, "size", [size])
    amounts, below = shared(block, "amount", amounts), []
    for (low, high), amount in zip(pairwise(edges), amounts, strict=True):
        position = (size - low) / (high - low)
        below.append((smooth_positive(position, ROUNDING) - smooth_positive(position - 1, ROUNDING)) * amount)
    return quicksum(below) / nonzero(quicksum(amounts), trace)
