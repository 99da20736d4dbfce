"""When a warm step also gets a multistart."""

import numpy as np


class Restarts:
    """A warm start follows one local optimum. Another may be better once the problem is no longer the one searched.

    That is so after a whole horizon of steps, or when the cost has risen by 1 + |cost| from its least since then. Under
    an exact model the cost does not rise, so that tells of a new setpoint, limit or disturbance. A multistart that
    finds nothing better doubles the distance that called for it, which makes vain ones ever rarer. A real-time
    iteration goes without the `periodic` ones, since each takes a hundred times as long as its step.
    """

    def __init__(self, horizon: int, periodic: bool = True) -> None:
        self._horizon, self._periodic = horizon, periodic
        self._wait, self._rise = horizon, 1
        """What calls for a multistart: so many steps, or a rise of the cost by so many times 1 + |cost|."""
        self._steps, self._least, self._has_risen = 0, np.inf, False
        """Since the last multistart: the steps, the least cost, and whether the latest cost is that far above it."""

    def count_step(self) -> None:
        """The horizon has moved on by a sample."""
        self._steps += 1
        if self._steps >= self._horizon:  # whatever made the cost rise has passed
            self._rise = 1

    def are_due(self, cost: float) -> bool:
        """For the cost of a warm step's plan."""
        self._least = min(self._least, cost)
        self._has_risen = cost > self._least + self._rise * (1 + abs(self._least))
        return self._has_risen or (self._periodic and self._steps >= self._wait)

    def note(self, cost: float, improved: bool) -> None:
        """A multistart has ended, and the step's plan has this cost."""
        if improved:
            self._wait, self._rise = self._horizon, 1
        elif self._has_risen:
            self._rise *= 2
        elif self._steps >= self._wait:
            self._wait *= 2
        self._steps, self._least, self._has_risen = 0, cost, False
