"""Multiplying small equations by a constant, for tools that read no scaling factors.

Pyomo's `calculate_variable_from_constraint` solves the single equations of a block-triangular solve to an absolute
1e-8, and any value of a moment of 1e-12 meets that. Large equations are left alone: that function refuses a
derivative below 1e-12, which shrinking a balance of 1e13 crystals would give.
"""

from math import log2
from typing import Any

from pyomo.core import Block, Constraint
from pyomo.core.base.suffix import SuffixFinder

from pyocryst.crystallizers.first_solve.connections import Connections
from pyocryst.solvers.symbolic.instant import Instant

SMALLEST, AIM, LARGEST = 1.0, 16.0, 1e4
"""Of a row's largest term. In this range, 1e-8 is a tight relative tolerance that rounding errors still meet."""


def enlarge_small_rows(model: Block, connections: Connections) -> None:
    """Move the scaling factors that `initialize` gave to small rows of units and Arcs into the rows themselves.

    A row gets one multiplier for all times, so that it stays one equation to a System. That is a power of two, which
    changes no digit. The model remembers it, so that a later call can take it back. A row that the user has scaled
    stays as it is.
    """
    multipliers: dict[str, float] = vars(model.model()).setdefault("row_multipliers", {})
    finder = SuffixFinder("scaling_factor")
    for name, rows in _rows_over_time(model, connections).items():
        scaled = [row for row in rows if finder.find(row) is not None]
        if not scaled or not all(row in getattr(row.parent_block(), "initialized_factors", ()) for row in scaled):
            continue
        largest_term = 1 / min(map(finder.find, scaled))
        if SMALLEST <= largest_term <= LARGEST:
            continue
        before = multipliers.get(name, 1.0)
        multipliers[name] = max(before * 2.0 ** round(log2(AIM / largest_term)), 1.0)
        change = multipliers[name] / before
        if change == 1:
            continue
        for row in rows:
            left, right = row.expr.args
            row.set_value(change * left == change * right)
        for row in scaled:
            block = row.parent_block()
            block.scaling_factor[row] = block.initialized_factors[row] = block.scaling_factor[row] / change


def _rows_over_time(model: Block, connections: Connections) -> dict[str, list[Any]]:
    """The equalities of the units and Arcs, by their name without the time."""
    instant = Instant(model, connections.time)
    blocks = connections.units + [arc.expanded_block for arc in connections.arcs]
    found: dict[str, dict[int, Any]] = {}
    for block in blocks:
        for row in block.component_data_objects(Constraint):
            if row.equality and row.expr.nargs() == 2:
                found.setdefault(instant.name(row), {})[id(row)] = row
    return {name: list(rows.values()) for name, rows in found.items()}
