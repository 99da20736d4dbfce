"""A DAE's linear model at a point."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.expressions import Expr
from pyocryst.solvers.integrator import Integrator
from pyocryst.solvers.snapshot import values_of


class Linearisation:
    """The slopes of the rates and of some observed quantities by the states, with the algebraic variables solved."""

    def __init__(self, integrator: Integrator, observed: Sequence[Expr]) -> None:
        self._integrator, r = integrator, integrator.reduced
        slopes = ca.jacobian(ca.vertcat(r.g, r.f, r.express(observed)), ca.vertcat(r.z, r.x))
        self._slopes = ca.Function("slopes", [r.x, r.z, r.p], [slopes])

    def __call__(self, states: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A and C for the states over their sizes, and those sizes."""
        integrator, n = self._integrator, len(states)
        point = integrator.point(states, inputs)
        z, sizes = point.unknowns[integrator.reduced.implicit], integrator.scales(point.sizes)[:n]
        whole, m = self._slopes(states, z, np.concatenate([inputs, values_of(integrator.dae.constants)])).full(), z.size
        if not np.isfinite(whole).all():
            raise ComputationError("the model has no finite slope at the steady state")
        slopes = (whole[m:, m:] - whole[m:, :m] @ np.linalg.solve(whole[:m, :m], whole[:m, m:])) * sizes
        return slopes[:n] / sizes[:, None], slopes[n:], sizes
