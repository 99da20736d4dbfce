"""A plant under a controller, and the record of it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import pandas as pd

from pyocryst.control.controller import Controller, Move
from pyocryst.control.goal import Goal
from pyocryst.errors import InputError
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import value_at


@dataclass(frozen=True)
class ControlResult:
    """A closed-loop run. The cost leaves out the penalties of soft limits."""

    trajectory: pd.DataFrame
    moves: tuple[Move, ...]
    goal: Goal
    cost: float
    violation_percent: float
    """100·excess/|limit|, averaged over the samples after each move and over the bounds."""
    build_seconds: float

    @property
    def failed_steps(self) -> int:
        """How many moves did not come from a successful solve."""
        return sum(not move.ok for move in self.moves)

    @property
    def step_seconds(self) -> list[float]:
        """The wall time of each controller call."""
        return [move.seconds for move in self.moves]

    @property
    def latency_seconds(self) -> list[float]:
        """The wall time from each measurement to its move."""
        return [move.latency for move in self.moves]

    @property
    def beyond_training(self) -> dict[str, int]:
        """With a surrogate: at how many steps each signal was measured outside its training range."""
        return dict(Counter(name for move in self.moves for name in move.beyond_training))

    def to_frame(self) -> pd.DataFrame:
        """The trajectory, with 1 in `failed` where the move is a fallback, and likewise in `beyond_training`."""
        flags = {
            "failed": [not move.ok for move in self.moves],
            "beyond_training": [bool(move.beyond_training) for move in self.moves],
        }
        earlier = [0] * (len(self.trajectory) - len(self.moves) - 1)
        return self.trajectory.assign(**{name: [*earlier, *map(int, column), 0] for name, column in flags.items()})


class ClosedLoop:
    """Runs a plant under a controller. `result()` holds the finished steps whatever stopped the run."""

    def __init__(self, plant: Plant, controller: Controller) -> None:
        self.plant, self.controller = plant, controller
        if abs(plant.sample_time / controller.settings.sample_time - 1) > 1e-9:
            raise InputError("sample_time: the plant's differs from the controller's; make them equal")
        self._first = plant.steps
        self._steps: list[tuple[Move, Goal]] = []

    def run(self, steps: int, on_step: Callable[[], None] | None = None) -> ControlResult:
        """Run that many more samples."""
        for _ in range(steps):
            if self.controller.settings.advanced_step:
                self.controller.prepare()
            move = self.controller.step(self.plant.measurement)
            # Recorded first: a step that the plant does not finish is dropped when the record is read.
            self._steps[self.plant.steps - self._first :] = [(move, self.controller.goal)]
            self.plant.step(move)
            if on_step is not None:
                on_step()
        return self.result()

    def result(self) -> ControlResult:
        """The steps run so far."""
        steps = self._steps[: self.plant.steps - self._first]
        cost, violations = 0.0, []
        for k, (move, goal) in enumerate(steps, self._first):
            before, after = self.plant.measurement_at(k), self.plant.measurement_at(k + 1)
            setpoints = {name: value_at(term.setpoint, after["time"]) for name, term in goal.track.items()}
            cost += goal.stage_cost(after, setpoints, move, before)
            violations += goal.violations(after, after["time"])
        moves = tuple(move for move, _ in steps)
        violation = fmean(violations) if violations else 0.0
        controller = self.controller
        return ControlResult(self.plant.to_frame(), moves, controller.goal, cost, violation, controller.build_seconds)
