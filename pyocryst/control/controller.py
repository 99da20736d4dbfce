"""The receding-horizon controller."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path

import numpy as np
import pandas as pd
from pyomo.core import Block, value
from pyomo.repn.plugins.nl_writer import NLWriter

from pyocryst.control.collocation import Collocation
from pyocryst.control.goal import Goal
from pyocryst.control.horizon import Horizon
from pyocryst.control.planner import Planner
from pyocryst.control.settings import Settings
from pyocryst.errors import ComputationError, InputError, suggest
from pyocryst.io.atomic import replacing
from pyocryst.pbe.method import refuse_stochastic
from pyocryst.simulation.schedule import Profile
from pyocryst.simulation.system import System
from pyocryst.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Move(Mapping[str, float]):
    """The inputs to apply, by name. If `ok` is false they come from the last good plan, and `status` says why."""

    inputs: dict[str, float]
    ok: bool
    status: str
    objective: float
    iterations: int
    seconds: float
    """The wall time of the whole controller call."""
    beyond_training: tuple[str, ...] = ()
    """With a surrogate: the measured signals that have left its training range."""

    def __getitem__(self, name: str) -> float:
        return self.inputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.inputs)

    def __len__(self) -> int:
        return len(self.inputs)


class Controller:
    """Nonlinear model predictive control of a System or a Surrogate, towards a Goal.

    Inputs that the goal does not move are disturbances. One follows its entry in `disturbances` if it has one,
    and otherwise is held at its measured value.
    """

    def __init__(
        self,
        system: System | Surrogate,
        goal: Goal,
        settings: Settings,
        disturbances: Mapping[str, Profile] | None = None,
    ) -> None:
        began = time.perf_counter()
        self.system, self.settings, self.disturbances = system, settings, dict(disturbances or {})
        for name in self.disturbances.keys() & goal.inputs.keys():
            raise InputError(f'"{name}" is both moved and a disturbance; choose one')
        self._horizon = _transcribe(system, goal, settings)
        inputs, self._inputs = self.goal.inputs, dict(self._horizon.initial_inputs)
        for name in self.disturbances.keys() - self._inputs.keys():
            raise InputError(f'there is no input "{name}"; {suggest(name, self._inputs)}')
        self._planner = Planner(self._horizon)
        self._low, self._high, self._pace = (
            np.array([default if (x := getattr(term, name)) is None else x for term in inputs.values()])
            for name, default in (("min", -np.inf), ("max", np.inf), ("max_move", np.inf))
        )
        self._time = self._horizon.start
        self._plan = np.empty((0, len(inputs)))
        self._planned_at: float | None = None
        self.build_seconds = time.perf_counter() - began
        """The wall time of building and compiling the problem."""

    @property
    def goal(self) -> Goal:
        """The goal, with the inputs narrowed to the model's own bounds or training range."""
        return self._horizon.goal

    @property
    def model(self) -> Block:
        """The Pyomo NLP, holding the last good solution. Constraints added to it apply from the next step."""
        self._planner.load()
        return self._horizon.model

    def signal(self, name: str, sample: int) -> object:
        """A signal's Pyomo expression in `model` at the end of a sample, counted from 0; −1 is the last."""
        return self._horizon.signal(name, self._horizon.ends[sample])

    def set_setpoint(self, name: str, setpoint: Profile) -> None:
        """Change a tracked signal's setpoint from the next step on."""
        track = self.goal.track
        if name not in track:
            raise InputError(f'"{name}" is not tracked; {suggest(name, track)}')
        term = replace(track[name], setpoint=setpoint, scale=track[name].unit)
        self._horizon.goal = replace(self.goal, track={**track, name: term})

    def step(self, measurement: Mapping[str, float]) -> Move:
        """The move for a measurement of every state, or output of a surrogate. Its "time" and inputs are optional."""
        began, horizon = time.perf_counter(), self._horizon
        for name in horizon.needs:
            if name not in measurement and name != "time":
                raise InputError(f'the measurement lacks "{name}"; give every state, with NaN for a lost one')
        known = {name: float(x) for name, x in measurement.items() if x is not None and isfinite(x)}
        now = known.setdefault("time", self._time)
        self._inputs.update({name: known[name] for name in self._inputs if name in known})
        names = list(self.goal.inputs)
        # From outside its bounds, a rate-limited input has to jump: the bounds come first.
        last = np.clip([self._inputs[name] for name in names], self._low - self._pace, self._high + self._pace)
        held = {name: x for name, x in self._inputs.items() if name not in names}
        varies = horizon.look_ahead(now, dict(zip(names, last.tolist(), strict=True)), {**held, **self.disturbances})
        self._planner.advance(varies)
        self._plan = self._plan[1:] if len(self._plan) > 1 else self._plan

        horizon.measure({**self._inputs, **known})
        ok, objective, iterations = False, np.nan, 0
        if lost := [name for name in horizon.needs if name not in known]:
            status = f"no finite measurement of {', '.join(lost[:3])}"
        else:
            solution, plan = self._planner.solve(self._guesses(last))
            status, iterations = solution.status, solution.iterations
            if solution.ok:
                ok, objective, self._plan, self._planned_at = True, solution.objective, plan, now
        move = dict(
            zip(names, self._admissible(self._plan[0] if len(self._plan) else last, last).tolist(), strict=True)
        )
        self._inputs.update(move)
        self._time = now + self.settings.sample_time
        beyond = horizon.beyond_training(known)
        return Move(move, ok, status, objective, iterations, time.perf_counter() - began, beyond)

    def _admissible(self, wanted: np.ndarray, last: np.ndarray) -> np.ndarray:
        return np.clip(np.clip(wanted, last - self._pace, last + self._pace), self._low, self._high)

    def _guesses(self, last: np.ndarray) -> list[np.ndarray]:
        """Plans to start cold from: part of the way to the middle of each range, all of it, and none.

        An idle plant can be a local optimum, since growth has no slope at saturation. So staying put comes last.
        """
        bounded = np.isfinite(self._low) & np.isfinite(self._high)
        middle = np.where(bounded, (np.where(bounded, self._low, 0) + np.where(bounded, self._high, 0)) / 2, last)
        plans = []
        for target in [last] if np.array_equal(middle, last) else last + np.outer([1 / 4, 1 / 16, 1, 0], middle - last):
            rows = [last]
            for _ in range(self.settings.horizon):
                rows.append(self._admissible(target, rows[-1]))
            plans.append(np.array(rows[1:]))
        return plans

    def prediction(self) -> pd.DataFrame:
        """The last good plan: at the end of each sample, the inputs held during it and the goal's signals."""
        if self._planned_at is None:
            raise ComputationError("there is no plan yet; call step until a solve succeeds")
        self._planner.load()
        samples = range(self.settings.horizon)
        columns = {"time": [self._planned_at + (k + 1) * self.settings.sample_time for k in samples]}
        for name in (*self.goal.inputs, *self.goal.signals):
            columns[name] = [value(self.signal(name, k)) for k in samples]
        return pd.DataFrame(columns)

    def write_nl(self, path: str | Path) -> None:
        """Write the last step's problem as a scaled NL file, starting from its solution."""
        if self._planned_at is None:
            raise ComputationError("there is no problem to write yet; call step until a solve succeeds")
        model = self.model
        self._planner.export_scaling()
        with replacing(Path(path)) as temporary, temporary.open("w", newline="") as stream:
            NLWriter().write(model, stream, scale_model=True, linear_presolve=False)


def _transcribe(system: System | Surrogate, goal: Goal, settings: Settings) -> Horizon:
    if isinstance(system, Surrogate):
        from pyocryst.control.discrete import Discrete  # OMLT takes a second to import

        return Discrete(system, goal, settings)
    remedy = "control with a deterministic method, and keep it for the plant: --plant pbe.method=monte-carlo"
    refuse_stochastic(system.model, remedy)
    return Collocation(system, goal, settings)
