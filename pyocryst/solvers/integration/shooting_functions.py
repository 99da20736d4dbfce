"""What a shooting NLP evaluates: every sample from a start of its own, or all from the measurement."""

from collections import deque
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from pyocryst.solvers.calls import Call, mapped
from pyocryst.solvers.integration.sample_map import SampleMap
from pyocryst.solvers.secant_update import secant_hessian

REUSE = 2e-3
"""While no input has moved by this share of its scale, finite differences are not taken again."""
_PERTURBATION = 1e-6
"""Of a move in a finite difference, as a share of its scale."""
_SECANTS = 10
"""How many of the latest changes of the Jacobian the secant Hessian learns from."""


class _Differentiated:
    """A function of `a` and of data, at several points, with derivatives by algorithmic differentiation."""

    def __init__(
        self, sample_map: SampleMap, build: Callable[[bool], ca.Function], data: Callable[[], np.ndarray]
    ) -> None:
        self._map, self._build, self._data = sample_map, build, data
        self._calls: dict[tuple[str, int, int], Call] = {}

    def _call(self, what: str, x: np.ndarray, **more: np.ndarray) -> np.ndarray:
        key = (what, self._map.steps, len(x))
        if key not in self._calls:
            function = self._build(what == "value")
            a, data, w = (ca.MX.sym("v", n) for n in (function.nnz_in(0), function.nnz_in(1), function.nnz_out(0)))
            symbols, result = {"a": a, "data": data}, function(a, data)
            if what == "jacobian":
                result = ca.jacobian(result, a)
            elif what == "hessian":
                symbols["weights"], result = w, ca.hessian(ca.dot(w, result), a)[0]
            whole = ca.Function(what, list(symbols.values()), [ca.densify(result)], list(symbols), ["result"])
            self._calls[key] = Call(mapped(whole, len(x), threads=self._map.is_large))
        return self._calls[key].or_nan(a=x.ravel(), data=np.tile(self._data(), len(x)), **more)["result"]

    def value(self, x: np.ndarray) -> np.ndarray:
        return self._call("value", x).reshape(len(x), -1)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._call("jacobian", x).reshape(*x.shape, -1)

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._call("hessian", x, weights=weights.ravel()).reshape(*x.shape, -1)


class Samples(_Differentiated):
    """For each sample, from its states and inputs to its observations and the states at its end."""

    def __init__(self, sample_map: SampleMap) -> None:
        super().__init__(sample_map, self._sample, sample_map.data)

    def _sample(self, compiled: bool) -> ca.Function:
        function = self._map.function(compiled)
        x, u, data = function.mx_in()
        end, y = function(x, u, data)
        return ca.Function("sample", [ca.vertcat(x, u), data], [ca.vertcat(y, end)])


class Trajectory(_Differentiated):
    """From the moves to every observation over the horizon, and then to the last states if `with_end`.

    `source[k, j]` is the place among the moves of input j in sample k, or -1 if `known[k, j]` holds it. With the
    moves' `scales`, the Jacobian comes from finite differences, which can use compiled code. Each perturbed run
    branches off where its move begins.
    """

    def __init__(self, sample_map: SampleMap, source: np.ndarray, with_end: bool, scales: np.ndarray | None) -> None:
        super().__init__(sample_map, self._whole, self._all_data)
        self._source, self._with_end, self._scales = source, with_end, scales
        self.start, self.known = np.zeros(len(sample_map.dae.states)), np.zeros(source.shape)
        self._first_sample = np.array([np.argwhere(source == i)[0, 0] for i in range(source.max() + 1)])
        """The sample in which each move begins."""
        self._last_run: tuple[Any, np.ndarray, np.ndarray] | None = None
        self._slopes: tuple[np.ndarray, np.ndarray] | None = None
        self._secants: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_SECANTS)
        self._hessians_since_jacobian = 0

    def _all_data(self) -> np.ndarray:
        return np.concatenate([self.start, self.known.ravel(), self._map.data()])

    def _whole(self, compiled: bool) -> ca.Function:
        function = self._map.function(compiled)
        start, _, data = function.mx_in()
        moves, known = ca.MX.sym("a", len(self._first_sample)), ca.MX.sym("k", self.known.size)
        places = np.where(
            self._source < 0,
            len(self._first_sample) + np.arange(self.known.size).reshape(self.known.shape),
            self._source,
        )
        state, seen, given = start, [], ca.vertcat(moves, known)
        for row in places.tolist():
            state, y = function(state, given[row], data)
            seen.append(y)
        if self._with_end:
            seen.append(state)
        return ca.Function("trajectory", [moves, ca.vertcat(start, known, data)], [ca.vcat(seen)])

    def _inputs(self, moves: np.ndarray) -> np.ndarray:
        """By run, sample and input."""
        return np.where(self._source < 0, self.known, moves[:, self._source])

    def _run(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = (self._map.steps, x.tobytes(), self._all_data().tobytes())
        if self._last_run is None or self._last_run[0] != key:
            self._last_run = (key, *self._map.run(self.start, self._inputs(x)[0]))
        return self._last_run[1:]

    def value(self, x: np.ndarray) -> np.ndarray:
        ends, seen = self._run(x)
        return (np.append(seen, ends[-1]) if self._with_end else seen.flatten())[None]

    def forget(self) -> None:
        """The next Jacobian is a new one."""
        self._slopes = None

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if self._scales is None or not self._map.steps:  # an adaptive integrator is too noisy to difference
            return super().jacobian(x)
        if self._slopes is None or not (np.abs(x - self._slopes[0]) <= REUSE * self._scales).all():
            before, self._slopes = self._slopes, (x.copy(), self._differences(x, _PERTURBATION * self._scales))
            self._hessians_since_jacobian = 0
            if before is not None and np.isfinite(change := self._slopes[1] - before[1]).all():
                self._secants.append(((x - before[0])[0] / self._scales, change * self._scales[:, None]))
        return self._slopes[1][None]

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """With finite differences: symmetric rank-one updates on the last Jacobians' changes, for these weights."""
        if self._scales is None:
            return super().hessian(x, weights)
        self.jacobian(x)
        self._hessians_since_jacobian += 1
        if self._hessians_since_jacobian > _SECANTS and self._secants:  # curvature from far away can stall a solve
            self._secants.popleft()
        pairs = ((step, change @ weights[0]) for step, change in self._secants)
        values, vectors = np.linalg.eigh(secant_hessian(pairs, x.size))
        found = vectors * np.fmax(values, 0) @ vectors.T  # too much curvature only slows a solve; too little stops it
        return (found / np.outer(self._scales, self._scales))[None]

    def _differences(self, x: np.ndarray, perturbations: np.ndarray) -> np.ndarray:
        """Each sample carries the runs' deviations from the plan's own path, with as few steps as that needs."""
        (ends, seen), data = self._run(x), self._map.data()
        path, planned = np.vstack([self.start, ends]), self._inputs(x)[0]
        inputs = self._inputs(x + np.diag(perturbations))
        deviations, changes = np.zeros((x.size, self.start.size)), np.zeros((x.size, *seen.shape))
        for k, steps in enumerate(self._map.steps_for_slopes(path, planned, seen)):
            begun = self._first_sample <= k
            starts, rows = path[k] + deviations[begun], inputs[begun, k]
            if steps == self._map.steps:
                states, y = self._map.advance(starts, rows, data)
                deviations[begun], changes[begun, k] = states - ends[k], y - seen[k]
                continue
            with self._map.with_steps(steps):  # the plan itself runs first, so that it has the same error
                states, y = self._map.advance(np.vstack([path[k], starts]), np.vstack([planned[k], rows]), data)
            deviations[begun], changes[begun, k] = states[1:] - states[0], y[1:] - y[0]
        changes = changes.reshape(x.size, -1)
        if self._with_end:
            changes = np.hstack([changes, deviations])
        return changes / perturbations[:, None]
