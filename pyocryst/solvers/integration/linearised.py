"""One sample of a DAE with its slopes, for state estimators."""

from collections.abc import Sequence

import numpy as np

from pyocryst.solvers.integration.sample_map import SampleMap
from pyocryst.solvers.integration.shooting_functions import Samples
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr

ACCURACY = 1e-6
MANY = 60
"""Beyond so many states, differences of runs side by side are quicker than algorithmic differentiation."""
_PERTURBATION = 1e-7


class Linearised(Samples):
    """From the states and inputs at a sample's start to `observed` and then the states at its end."""

    def __init__(self, dae: Dae, observed: Sequence[Expr], duration: float, ramped: Sequence[int] = ()) -> None:
        super().__init__(SampleMap(dae, observed, duration, points=1, compiled=True, ramped=ramped))
        self.integrator = self._map.integrator
        self.at_end = self._map.places[-1]
        """Where a row of inputs has their values at the sample's end; see SampleMap."""
        self.sizes = np.ones(len(dae.states))
        """What each state is measured against."""

    def calibrate(self, states: np.ndarray, inputs: np.ndarray) -> None:
        """Fit the integrator's step to a path. It never grows again, so that its functions are built only once."""
        before = self._map.steps
        self.sizes = self._map.calibrate(states, inputs, np.full(self._map.width, np.inf), ACCURACY)
        if self._map.steps:
            self._map.steps = max(self._map.steps, before)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if not self._map.steps or self.sizes.size <= MANY:
            return super().jacobian(x)
        return np.array([self._differences(point) for point in x])

    def _differences(self, point: np.ndarray) -> np.ndarray:
        count = self.sizes.size
        input_sizes = np.where(point[count:], np.abs(point[count:]), 1e-3)
        perturbations = _PERTURBATION * np.concatenate([self.sizes, input_sizes])
        runs = np.vstack([point, point + np.diag(perturbations)])
        ends, seen = self._map.advance(runs[:, :count], runs[:, count:], self._map.data())
        found = np.hstack([seen, ends])
        return (found[1:] - found[0]) / perturbations[:, None]
