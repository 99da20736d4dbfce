"""Expressions of a model at the measured state, which is none of a horizon's points."""

from collections.abc import Sequence

import numpy as np
from pyomo.core import Block, Param

from pyocryst.errors import ComputationError
from pyocryst.solvers.integration.integrator import Integrator
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.point_values import PointValues


class MeasuredParts:
    """A Param `measured_part` for each of some expressions that do not jump when an input does."""

    def __init__(self, model: Block, dae: Dae, integrator: Integrator, parts: Sequence[Expr]) -> None:
        self._integrator, self._values = integrator, PointValues(dae, parts)
        self._place = {id(part): i for i, part in enumerate(parts)}
        model.measured_part = self._parameter = Param(range(len(parts)), initialize=0.0, mutable=True)

    def of(self, part: Expr) -> Expr:
        """The Param that stands for one of the parts."""
        return self._parameter[self._place[id(part)]]

    def measure(self, states: np.ndarray, inputs: np.ndarray) -> None:
        """Give the Params their values at these states."""
        try:
            values = self._values(states, self._integrator.point(states, inputs).unknowns, inputs)
        except ComputationError:  # the solve then fails, and the move says so
            values = np.full(len(self._parameter), np.nan)
        self._parameter.store_values(dict(enumerate(values.tolist())))
