"""The plant: a system stepped through time by SUNDIALS."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from math import isfinite
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pyocryst import checks
from pyocryst.errors import ComputationError, InputError
from pyocryst.pbe.method import stochastic_units
from pyocryst.simulation.particle_stepper import ParticleStepper
from pyocryst.simulation.schedule import Profile, Schedule, changes, value_at
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.integrator import Integrator, Point


class Plant:
    """Steps a system from its initial state, one sample at a time, and keeps the record.

    A move overrides an input's entry in `schedules` for one sample; an input without one holds its last value.
    A Schedule may step within a sample; any other function of time is held from the start of each sample.
    Every value is in the model's own units: seconds and SI for a case.

    Args:
        system: The model to step.
        sample_time: The length of a sample, in the model's unit of time.
        schedules: A number, a Schedule or a function of time for some of the inputs, by name.
        tolerance: The error allowed in each step of the integrator, relative to each variable's magnitude.
    """

    def __init__(
        self,
        system: System,
        sample_time: float,
        schedules: Mapping[str, Profile] | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        self.system, self.sample_time, self.tolerance = system, sample_time, tolerance
        checks.finite(self, "sample_time", "tolerance")
        checks.positive(self, "sample_time", "tolerance")
        self.schedules = dict(schedules or {})
        system.check_inputs(self.schedules)
        stepper = ParticleStepper if stochastic_units(system.model) else Integrator
        self._integrator: ParticleStepper | Integrator = stepper(system.dae, tolerance)
        self._names = ["time", *system.inputs, *system.states, *system.outputs]
        self._times = [i for i, name in enumerate(self._names) if name == "time"]
        inputs = {**system.initial_inputs(), **self._scheduled(system.start)}
        self._start = self._integrator.point(system.dae.initial_states(), self._vector(inputs)), inputs
        self.reset()

    def reset(self) -> None:
        """Return to the state in which the plant was made and clear the record, without compiling again."""
        self._point, self._inputs = self._start
        self._held: list[np.ndarray] = []
        self._rows = [self._row(self.system.start, self._vector(self._inputs), self._point)]

    @property
    def steps(self) -> int:
        """How many samples have been run."""
        return len(self._rows) - 1

    @property
    def measurement(self) -> dict[str, float]:
        """The time, the inputs that led here, and every state and output."""
        return self.measurement_at(self.steps)

    def measurement_at(self, step: int) -> dict[str, float]:
        """The measurement after that many steps."""
        return dict(zip(self._names, self._rows[step].tolist(), strict=True))

    def step(self, move: Mapping[str, float] | None = None) -> dict[str, float]:
        """Hold a move, the values of some inputs by name, for one sample and return the new measurement.

        A failure raises ComputationError and leaves the plant as it was.
        """
        self.hold(move)
        return self.measurement

    def hold(self, move: Mapping[str, float] | None = None) -> None:
        """As `step`, for a caller that reads only the record."""
        self._point, self._inputs, first, row = self._ahead(move or {}, 1)
        self._held[self.steps :] = [first]
        self._rows.append(row)

    def preview(self, move: Mapping[str, float], samples: int = 1) -> dict[str, float]:
        """The measurement after holding a move for some samples. The plant stays where it is."""
        if not isinstance(samples, Integral) or samples < 1:
            raise InputError(f"samples: {samples!r} is out of range; use a whole number from 1")
        return dict(zip(self._names, self._ahead(move, samples)[-1].tolist(), strict=True))

    def _ahead(self, move: Mapping[str, float], samples: int) -> tuple[Point, dict[str, float], np.ndarray, np.ndarray]:
        """The point and the inputs at the end, the inputs at the start, and the row of the record."""
        self.system.check_inputs(move)
        for name, value in move.items():
            if not (isinstance(value, float | Real) and isfinite(value)):  # float first: the ABC is slow
                raise InputError(f'input "{name}" is {value}; give a finite number')
        start, end = (self.system.start + (self.steps + k) * self.sample_time for k in (0, samples))
        point, applied, profiles = self._point, [], list(self.schedules.values())
        if samples > 1 and any(callable(profile) and not isinstance(profile, Schedule) for profile in profiles):
            profiles.append(Schedule((start + k * self.sample_time, 0.0) for k in range(samples)))  # read anew at each
        for begin, finish in pairwise([start, *changes(profiles, start, end), end]):
            inputs = {**self._inputs, **self._scheduled(begin), **move}
            applied.append(self._vector(inputs))
            try:
                point = self._integrator.advance(point, applied[-1], finish - begin)
            except ComputationError as error:
                raise ComputationError(f"the plant failed after time {begin:g}: {error}") from None
        return point, inputs, applied[0], self._row(end, applied[-1], point)

    def run(self, steps: int, on_step: Callable[[], None] | None = None) -> pd.DataFrame:
        """Run that many more samples in open loop, calling `on_step` after each, and return `to_frame()`."""
        for _ in range(steps):
            self.step()
            if on_step is not None:
                on_step()
        return self.to_frame()

    def store(self) -> None:
        """Write the present state into the Pyomo model's last time point, to evaluate any expression there."""
        self._integrator.store(self._point, self._vector(self._inputs))

    def to_frame(self, states: bool = False) -> pd.DataFrame:
        """The record: the time, the inputs, the outputs and, if asked for, the `states`.

        Row k has the outputs at t_k and the inputs held from then on. The last row repeats the last inputs.
        """
        rows = np.array(self._rows)
        if self.steps:
            held = self._held[: self.steps]
            rows[:, 1 : 1 + len(self.system.inputs)] = [*held, held[-1]]
        columns = dict(zip(self._names, rows.T, strict=True))
        shown = ["time", *self.system.inputs, *self.system.outputs, *(self.system.states if states else ())]
        return pd.DataFrame({name: columns[name] for name in shown})

    def _scheduled(self, time: float) -> dict[str, float]:
        return {name: value_at(profile, time) for name, profile in self.schedules.items()}

    def _vector(self, inputs: Mapping[str, float]) -> np.ndarray:
        return np.array([inputs[name] for name in self.system.inputs], dtype=float)

    def _row(self, time: float, inputs: np.ndarray, point: Point) -> np.ndarray:
        row = np.concatenate([[time], inputs, point.states, point.outputs])
        row[self._times] = time  # exact, even where the equations use time and so integrate it
        return row
