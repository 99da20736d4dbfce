"""One sample of a DAE as a function, for shooting."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from pyocryst.solvers.calls import Call, mapped
from pyocryst.solvers.integration.integrator import Integrator, Point
from pyocryst.solvers.integration.runge_kutta import rk4_step
from pyocryst.solvers.native import native
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.snapshot import values_of

STABILITY_LIMIT = 2.5
"""The step times the fastest rate. The classical Runge-Kutta method is stable up to 2.78 on the real axis."""
MAX_STEPS = 400
"""In a sample. A model that needs more is stiff, and SUNDIALS takes it."""
SLOPE_ACCURACY = 0.01
"""Of the runs that give finite differences. An error in a slope changes the optimal cost only by its square."""
CONVERGENCE = 3
"""Halving the steps divides the error by 16, or by about 4 across kinks. One that falls by less is not the method's."""
RUNAWAY = 100
"""SUNDIALS measures a variable against at most so many times its early size. An unstable plant grows far more."""
LEAST_SAVING = 0.25
"""The share of the steps that finite differences must save, to pay for finding out how many each sample needs."""
_SMALL = 2_000
"""Up to so many operations, a step is one scalar graph."""
_POWER_ITERATIONS, _AVERAGED = 12, 4
"""For the fastest rate. A complex pair of eigenvalues makes the growth swing, so the last few are averaged."""
_PERTURBATION = 1e-7
"""Of the states in a finite difference, as a share of their sizes: near the square root of the machine's precision."""
_MOST_CALLS = 500
"""So many functions are kept, one for each number of steps and of runs."""


_Reference = tuple[np.ndarray, np.ndarray]
"""Values, and the errors that they allow."""


def _distance(found: np.ndarray, reference: np.ndarray, errors: np.ndarray) -> float:
    """The largest, in units of the errors. It is infinite if a value is not finite."""
    with np.errstate(all="ignore"):
        shares = np.where(found == reference, 0.0, np.abs(found - reference) / errors)
    return float(np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max(initial=0.0))


class SampleMap:
    """From the states and the inputs at a sample's start to the states at its end and `observed` at its `points`.

    The inputs at the places `ramped` move in straight lines from point to point. In a row of inputs, their values at
    the first point, the second, and so on follow the inputs at the start. If the sample is `stretched`, the row ends
    with its length, as a share of the `duration`.
    """

    def __init__(
        self,
        dae: Dae,
        observed: Sequence[Expr],
        duration: float,
        points: int,
        compiled: bool,
        ramped: Sequence[int] = (),
        stretched: bool = False,
    ) -> None:
        self.dae, self.points, self._interval, self._ramped = dae, points, duration / points, bool(ramped)
        count = len(dae.inputs)
        self.places = np.tile(np.arange(count), (points + 1, 1))
        """Where a row has the inputs at the start, and at each point."""
        self.places[1:, list(ramped)] = count + np.arange(points * len(ramped)).reshape(points, len(ramped))
        self._row_size = count + points * len(ramped) + stretched
        self._stretched = stretched
        self.integrator = Integrator(dae, tolerance=1e-8)
        r = self.integrator.reduced
        self._observe = ca.Function("observe", [r.x, r.z, r.p], [r.express(observed)])
        self._explicit = r.z.numel() == 0
        self._rates = ca.Function("rates", [r.x, r.p], [r.f]) if self._explicit else None
        self._compiled_rates = native(self._rates) if compiled and self._explicit else self._rates
        self.is_compiled = self._compiled_rates is not self._rates
        self.steps = 0
        """Runge-Kutta steps from one point to the next, or 0 for SUNDIALS."""
        self._no_saving_at = 0
        """The number of steps at which fewer were last found not to pay. A calibration forgets it."""
        self._start: Point | None = None
        self._sizes, self._scales = np.ones(len(dae.states)), np.ones(self.width)
        self._reference = np.zeros(self.integrator.reference_size)
        self._functions: dict[tuple[int, bool], ca.Function] = {}
        self._calls: dict[tuple[int, int], Call] = {}

    @property
    def width(self) -> int:
        """How many quantities are observed at each point."""
        return self._observe.nnz_out(0)

    def data(self) -> np.ndarray:
        """The third argument of `function`: the model's constants, and what SUNDIALS starts from."""
        return np.concatenate([values_of(self.dae.constants), self._reference])

    def function(self, compiled: bool = False) -> ca.Function:
        """(x, u, data) to (x, y), by the present scheme. A `compiled` one cannot be differentiated."""
        key = (self.steps, compiled and self.is_compiled)
        if key not in self._functions:
            dae = self.dae
            x, u = ca.MX.sym("x", len(dae.states)), ca.MX.sym("u", self._row_size)
            constants, reference = ca.MX.sym("c", len(dae.constants)), ca.MX.sym("f", self._reference.size)
            state, seen = x, []
            if self.steps:
                stepper, z = self._runge_kutta(self._compiled_rates if compiled else self._rates), ca.MX(0, 1)
            else:
                stepper = self.integrator.symbolic(self._ramped)
                z = reference[: self.integrator.reduced.z.numel(), 0]
            if self._ramped:
                inputs = [u[places, 0] for places in self.places.tolist()]
            else:
                inputs = [u[: len(dae.inputs), 0]] * (self.points + 1)
            interval = self._interval * self._length(u)
            parameters = [ca.vertcat(row, constants) for row in inputs]
            for first, last in pairwise(parameters):
                for k in range(self.steps):
                    state = stepper(state, interval / self.steps, *self._during_step(first, last, k))
                if not self.steps:
                    state, z = stepper(state, z, first, last[: len(dae.inputs), 0], reference, interval)
                seen.append(self._observe(state, z, last))
            arguments = [x, u, ca.vertcat(constants, reference)]
            self._functions[key] = ca.Function(
                "sample_map", arguments, [state, ca.vcat(seen)], ["x", "u", "data"], ["end", "y"]
            )
        return self._functions[key]

    def _length(self, inputs: Any) -> Any:
        return inputs[-1] if self._stretched else 1.0

    def _during_step(self, first: ca.MX, last: ca.MX, step: int) -> list[ca.MX]:
        """The parameters at the start of a Runge-Kutta step, and their change over it if any input is ramped."""
        if not self._ramped:
            return [first]
        change = (last - first) / self.steps
        return [first + step * change, change]

    def _runge_kutta(self, rates: ca.Function) -> ca.Function:
        small = rates.is_a("SXFunction") and rates.n_instructions() < _SMALL
        x, p, change = ((ca.SX if small else ca.MX).sym("v", rates.nnz_in(i)) for i in (0, 1, 1))
        h = (ca.SX if small else ca.MX).sym("h")
        if not self._ramped:
            return ca.Function("step", [x, h, p], [rk4_step(lambda x, _: rates(x, p), x, h)])
        return ca.Function("step", [x, h, p, change], [rk4_step(lambda x, share: rates(x, p + share * change), x, h)])

    def advance(self, x: np.ndarray, u: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends and the observations of several runs at once, with a row for each."""
        key = (self.steps, len(x))
        if key not in self._calls:
            if len(self._calls) > _MOST_CALLS:
                self._calls.clear()
            self._calls[key] = Call(mapped(self.function(compiled=True), len(x), threads=self.is_large))
        call, arguments = self._calls[key], {"x": x.ravel(), "u": u.ravel(), "data": np.tile(data, len(x))}
        found = call(**arguments) if self.steps else call.or_nan(**arguments)  # only SUNDIALS can fail or print
        return found["end"].reshape(len(x), -1), found["y"].reshape(len(x), -1)

    @property
    def is_large(self) -> bool:
        """Whether a sample is enough work to start a thread for. SUNDIALS is kept to one."""
        return self._rates is not None and self.steps * self._rates.n_instructions() >= _SMALL

    def run(self, start: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends and the observations of one sample after another."""
        data, x, found = self.data(), start[None], []
        for u in inputs:
            found.append(self.advance(x, u[None], data))
            x = found[-1][0]
        return np.vstack([end for end, _ in found]), np.vstack([y for _, y in found])

    def set_reference(self, states: np.ndarray, inputs: np.ndarray) -> None:
        """Tell SUNDIALS the sizes and the algebraic values to expect from now on."""
        if not self.steps:
            inputs = inputs[self.places[0]]
            self._start = self.integrator.point(states, inputs, self._start)
            self._reference = self.integrator.reference(self._start, inputs)

    def calibrate(self, start: np.ndarray, inputs: np.ndarray, scales: np.ndarray, accuracy: float) -> np.ndarray:
        """Choose the fewest steps that are stable on this path, and that agree with the plant's integrator on it.

        Observations agree to `accuracy` times their `scales`, or times their size where a scale is NaN. Returns
        the sizes against which the states are measured.
        """
        self._no_saving_at = 0
        path = [self.integrator.point(start, inputs[0, self.places[0]], self._start)]
        for u in inputs:
            path.append(self._sample_by_sundials(path[-1], u))
        states = np.array([point.states for point in path])
        self._start = replace(path[-1], sizes=np.fmin(path[-1].sizes, RUNAWAY * np.fmax(self._first_sizes(path), 1.0)))
        sizes = np.fmax(self.integrator.scales(path[-1].sizes), path[-1].sizes)[: start.size]
        if self._explicit:
            p = self._parameters(inputs)
            seen = np.array(self._observe(states[1:].T, np.empty((0, len(p))), p.T)).T
            scales = np.where(np.isnan(scales), np.abs(seen).max(axis=0), scales)
            self._sizes, self._scales = sizes, scales
            self.steps = int(self._stable_steps(states, inputs).max())
            if self._shrink_steps(start, inputs, (states[1:], accuracy * sizes), (seen, accuracy * scales)):
                return sizes
        self.steps = 0
        self.set_reference(start, inputs[0])
        return sizes

    def _shrink_steps(self, start: np.ndarray, inputs: np.ndarray, states: _Reference, seen: _Reference) -> bool:
        """Until the states, and then the observations, agree with their references. False if the model is too stiff.

        A mean size of next to no crystals lies below SUNDIALS's absolute tolerance, so that its reference is noise.
        Observations whose distance has stopped falling as it should are therefore taken as they are.
        """
        distances: dict[int, float] = {}
        while self.steps * self.points <= max(MAX_STEPS, self.points):
            ends, y = self.run(start, inputs)
            if _distance(ends, *states) <= 1:
                distances[self.steps] = distance = _distance(y[:, y.shape[1] - self.width :], *seen)
                coarser = [far for steps, far in distances.items() if 2 * steps <= self.steps]
                if distance <= 1 or (coarser and coarser[-1] / CONVERGENCE < distance < np.inf):
                    return True
            self.steps = math.ceil(1.25 * self.steps)
        return False

    def is_accurate(self, start: np.ndarray, inputs: np.ndarray, errors: np.ndarray) -> bool:
        """Whether halving the Runge-Kutta steps changes no state by more than its error. It is a quick check."""
        if not self.steps:
            return False
        ends = self.run(start, inputs)[0]
        with self.with_steps(2 * self.steps):
            return _distance(ends, self.run(start, inputs)[0], errors) <= 1

    @contextmanager
    def with_steps(self, steps: int) -> Iterator[None]:
        """Another number of Runge-Kutta steps, for a while."""
        before, self.steps = self.steps, steps
        try:
            yield
        finally:
            self.steps = before

    def steps_for_slopes(self, path: np.ndarray, inputs: np.ndarray, seen: np.ndarray) -> list[int]:
        """For each sample of a run, the fewest steps that are stable and keep to it within `SLOPE_ACCURACY`.

        The hardest sample sets `steps`, and it is mostly an early one. Finite differences spend their time on the late
        ones, which every perturbed run passes.
        """
        if self.steps in (1, self._no_saving_at):
            return [self.steps] * len(inputs)
        data, counts = self.data(), []
        state_errors, errors = SLOPE_ACCURACY * self._sizes, SLOPE_ACCURACY * np.tile(self._scales, self.points)
        for k, steps in enumerate(self._stable_steps(path, inputs).tolist()):
            while steps < self.steps:
                with self.with_steps(steps):
                    end, y = self.advance(path[k, None], inputs[k, None], data)
                if _distance(end, path[k + 1], state_errors) <= 1 and _distance(y, seen[k], errors) <= 1:
                    break
                steps = math.ceil(1.5 * steps)
            counts.append(min(steps, self.steps))
        if np.mean(counts) > (1 - LEAST_SAVING) * self.steps:
            self._no_saving_at = self.steps
        return counts

    def _parameters(self, inputs: np.ndarray) -> np.ndarray:
        """Of the rates, at the end of each sample."""
        return np.hstack([inputs[:, self.places[-1]], np.tile(values_of(self.dae.constants), (len(inputs), 1))])

    def _stable_steps(self, path: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """For each sample, judged at its start and its end."""
        p = self._parameters(inputs)
        rates = self._fastest_rates(np.vstack([path[:-1], path[1:]]), np.vstack([p, p]), self._sizes)
        steps = rates.reshape(2, -1).max(axis=0) * self._interval / STABILITY_LIMIT
        return np.ceil(np.clip(steps, 1, MAX_STEPS + 1)).astype(int)

    def _first_sizes(self, path: list[Point]) -> np.ndarray:
        """Of the states and the implicit variables, in the first sample."""
        implicit = self.integrator.reduced.implicit
        return np.abs([np.concatenate([point.states, point.unknowns[implicit]]) for point in path[:2]]).max(axis=0)

    def _sample_by_sundials(self, point: Point, inputs: np.ndarray) -> Point:
        interval = self._interval * self._length(inputs)
        if not self._ramped:
            return self.integrator.advance(point, inputs[self.places[0]], interval * self.points)
        for k in range(self.points):
            point = self.integrator.advance(point, inputs[self.places[k : k + 2]], interval)
        return point

    def _fastest_rates(self, states: np.ndarray, p: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The spectral radius of the Jacobian at some points, by power iteration."""
        call = self._many_rates(len(states))
        call.bind(i1=p.ravel())
        base, growth = call(i0=states.ravel())["o0"].reshape(states.shape), []
        direction = np.random.default_rng(0).standard_normal(states.shape)
        with np.errstate(all="ignore"):
            for _ in range(_POWER_ITERATIONS):
                direction /= np.linalg.norm(direction, axis=1, keepdims=True)
                moved = call(i0=(states + _PERTURBATION * sizes * direction).ravel())["o0"].reshape(states.shape)
                direction = (moved - base) / (_PERTURBATION * sizes)
                growth.append(np.linalg.norm(direction, axis=1))
        return np.nan_to_num(np.prod(growth[-_AVERAGED:], axis=0) ** (1 / _AVERAGED), posinf=0.0)

    def _many_rates(self, count: int) -> Call:
        """The rates at so many points. Its key has −1 for the number of steps."""
        if (-1, count) not in self._calls:
            self._calls[-1, count] = Call(mapped(self._compiled_rates, count, threads=False))
        return self._calls[-1, count]
