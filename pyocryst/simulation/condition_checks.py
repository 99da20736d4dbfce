"""Noticing that a step has ended where no real process can be, such as at a negative solubility.

A block of the model may have a method `conditions(t)`. Each condition has a `margin` that is negative there, the
`key` to change, and the text of the `problem`.
"""

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.integrator import Point
from pyocryst.solvers.symbolic.point_values import PointValues


class ConditionChecks:
    """The conditions of a system's blocks."""

    def __init__(self, system: System) -> None:
        blocks = system.blocks_with("conditions")
        self._conditions = [condition for block in blocks for condition in block.conditions(system.dae.instant.now)]
        self._margins = PointValues(system.dae, [condition.margin for condition in self._conditions])

    def check(self, point: Point, inputs: np.ndarray, time: float) -> None:
        """Raise a ComputationError for the first that fails at a point."""
        if not self._conditions:
            return
        failed = self._margins(point.states, point.unknowns, inputs) < 0
        if failed.any():
            condition = self._conditions[int(failed.argmax())]
            raise ComputationError(f"{condition.key}: at time {time:g}, {condition.problem}")
