"""The nearest move that keeps the relations between inputs: a least-distance problem, solved by SciPy's SLSQP."""

from collections.abc import Mapping, Sequence

import numpy as np
from pyomo.core import value
from scipy.optimize import approx_fprime, minimize

from pyocryst.control.inputs.relations import Relation

TOLERANCE = 1e-9
"""A move keeps a relation if it is this near to one that does, as a share of the inputs' ranges."""


class Projection:
    """Finds the nearest inputs that keep some relations. Distances are in shares of the `sizes`, by name."""

    def __init__(self, relations: Sequence[Relation], sizes: Mapping[str, float]) -> None:
        self.relations = [relation for relation in relations if relation.inputs & sizes.keys()]
        self._names, self._sizes = list(sizes), np.array(list(sizes.values()))
        self._is_equality = np.array([relation.is_equality for relation in self.relations])

    def __call__(
        self, wanted: np.ndarray, low: np.ndarray, high: np.ndarray, time: float, others: Mapping[str, float]
    ) -> np.ndarray | None:
        """The nearest to `wanted` between `low` and `high`, if there is any. `others` are the inputs that stay."""

        def residuals(x: np.ndarray) -> np.ndarray:
            values = {**others, **dict(zip(self._names, (x * self._sizes).tolist(), strict=True))}
            return np.array(
                [value(relation.residual(values, time), exception=False) for relation in self.relations], float
            )

        clipped = np.clip(wanted, low, high)
        scaled_wanted, start = wanted / self._sizes, clipped / self._sizes
        slopes = np.linalg.norm(np.atleast_2d(approx_fprime(start, residuals)), axis=1)
        slopes = np.where(slopes > 0, slopes, 1.0)

        def slack(x: np.ndarray) -> np.ndarray:
            """Each equality is two inequalities, which lets them repeat each other. None is negative if all hold."""
            distances = residuals(x) / slopes  # from each relation, to first order
            return np.concatenate([-distances, distances[self._is_equality]]) + TOLERANCE / 10

        def keeps_relations(x: np.ndarray) -> bool:
            return bool((slack(x) >= -TOLERANCE).all())

        def squared_distance(x: np.ndarray) -> tuple[float, np.ndarray]:
            """Half of it, and its gradient."""
            offset = x - scaled_wanted
            return offset @ offset / 2, offset

        if keeps_relations(start):
            return clipped
        found = minimize(
            squared_distance,
            start,
            jac=True,
            method="SLSQP",
            bounds=list(zip(low / self._sizes, high / self._sizes, strict=True)),
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": TOLERANCE / 1000},
        )
        return np.clip(found.x * self._sizes, low, high) if keeps_relations(found.x) else None
