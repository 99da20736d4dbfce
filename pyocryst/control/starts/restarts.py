"""When a warm step also gets a multistart."""

import numpy as np


class Restarts:
    """A warm start follows one local optimum. Another may be better once the problem is no longer the one searched.

    That is so after a whole horizon of steps, or when the cost has risen by 1 + |cost| from its least since then. Under
    an exact model the cost does not rise, so that tells of a new setpoint, limit or disturbance. Both distances double
    after each multistart that finds nothing better, which makes vain ones ever rarer. A real-time iteration goes
    without the `periodic` ones, since each takes a hundred times as long as its step.
    """

    def __init__(self, horizon: int, periodic: bool = True) -> None:
        self._periodic = periodic
        self._horizon, self._patience, self._steps, self._least = horizon, 1, 0, np.inf

    def count_step(self) -> None:
        """The horizon has moved on by a sample."""
        self._steps += 1

    def are_due(self, cost: float) -> bool:
        """For the cost of a warm step's plan."""
        self._least = min(self._least, cost)
        risen = cost > self._least + self._patience * (1 + abs(self._least))
        return risen or (self._periodic and self._steps >= self._patience * self._horizon)

    def note(self, cost: float, improved: bool) -> None:
        """A multistart has ended, and the step's plan has this cost."""
        self._patience = 1 if improved else 2 * self._patience
        self._steps, self._least = 0, cost if np.isfinite(cost) else np.inf
