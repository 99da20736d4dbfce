"""The trust region: a soft limit on the width of a surrogate's one-step bands along the horizon."""

from collections.abc import Mapping

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, Var

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import OWN_SOLVER, OWN_SOLVERS
from pyocryst.control.surrogate.network_copies import Copies, weight_count
from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr, set_free
from pyocryst.surrogates.bands.extension import Extension
from pyocryst.surrogates.bands.held_out_errors import REMEDY
from pyocryst.surrogates.surrogate import Surrogate

PENALTY = 100.0
"""The cost, per sample, of a widest band that exceeds the limit by its usual width."""
MAX_WEIGHTS = 1_000_000
"""Over the horizon. More take too long to write out as Pyomo expressions."""


class TrustRegion:
    """`width[k].outputs[j]` is the width of output j's band in sample k, over its usual one.

    The limit is soft, because the plant may already be where the surrogate is unsure.
    """

    def __init__(self, horizon: Horizon, surrogate: Surrogate, windows: Mapping[int, list[Expr]]) -> None:
        if surrogate.bands is None:
            raise InputError(f"trust_region: the surrogate has no bands; {REMEDY}, or remove this")
        self._horizon, m, limit = horizon, horizon.model, horizon.settings.trust_region
        extension, relative = Extension(surrogate), np.vstack([np.diag(1 / surrogate.bands.usual)] * 2)
        network = extension.finished(width=extension.dense(surrogate.network.outputs["spread"], relative)).network
        # A Gaussian process's variance is a small difference of large terms, which must not be separate variables.
        self._tangent = surrogate.kind == "gp" or len(windows) * weight_count(network, "width") > MAX_WEIGHTS
        self.check_solver()
        m.width = Block(m.samples)
        m.width_slack = Var(m.samples, within=NonNegativeReals, initialize=0.0)
        arguments = {k: window + [0.0] * surrogate.states for k, window in windows.items()}
        self.copies = Copies(horizon, m.width, network, "width", arguments, self._tangent)
        m.trust_region = Constraint(
            range(len(surrogate.outputs)),
            m.samples,
            rule=lambda m, j, k: m.width[k].outputs[j] - m.width_slack[k] <= limit + horizon.lengths.waiver(k),
        )
        self.cost = PENALTY * sum(m.width_slack.values())

    def check_solver(self) -> None:
        """Refuse to solve without the matrices if the bands are not written out."""
        settings = self._horizon.settings
        if self._tangent and (settings.network != "matrix" or settings.solver not in OWN_SOLVERS):
            raise InputError(
                f"trust_region: the bands of a Gaussian process, and any with over {MAX_WEIGHTS:,} weights along the "
                f'horizon, need the network "matrix" and the solver "{OWN_SOLVER}"; use those, or remove this'
            )

    def start(self) -> None:
        """Give the slacks the values that go with the widths."""
        m, limit = self._horizon.model, self._horizon.settings.trust_region
        for k, block in m.width.items():
            set_free(m.width_slack[k], max(0.0, *(width.value - limit for width in block.outputs.values())))
