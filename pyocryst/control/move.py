"""What every controller returns, and the bounds and rate limits that it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyocryst.control.goal import Input
from pyocryst.simulation.values import Values


@dataclass(frozen=True, eq=False)
class Move(Values):
    """A controller's result: a mapping of the inputs to apply, by name and in the model's units.

    Attributes:
        inputs: The mapping's entries.
        ok: False if the step failed. The inputs then come from the last good plan.
        status: The solver's last word, or else why there was no solve.
        objective: The plan's cost over the horizon, with the penalties of soft limits. NaN if there is no new plan.
        iterations: Those of "pyocryst.ipopt", over every solve of the step.
        seconds: The wall time of the whole controller call, and of `prepare` before it.
        latency: The wall time from the measurement to the move, in seconds.
        beyond_training: With a surrogate: the measured signals that have left its training range.
    """

    inputs: dict[str, float]
    ok: bool
    status: str
    objective: float
    iterations: int
    seconds: float
    latency: float
    beyond_training: tuple[str, ...] = ()

    def _entries(self) -> dict[str, float]:
        return self.inputs


class InputBounds:
    """The bounds and rate limits of the inputs. Arrays are in the order of `inputs`."""

    def __init__(self, inputs: Mapping[str, Input]) -> None:
        self.low, self.high, self.max_move = (
            np.array([default if (x := getattr(term, name)) is None else x for term in inputs.values()])
            for name, default in (("min", -np.inf), ("max", np.inf), ("max_move", np.inf))
        )

    def admissible(self, wanted: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The nearest move within the rate limits and the bounds. The bounds come first."""
        return np.clip(np.clip(wanted, last - self.max_move, last + self.max_move), self.low, self.high)

    def keeps_an_input_off(self, plan: np.ndarray) -> bool:
        """Whether a plan keeps an input at a lower bound of zero."""
        ranged = (self.low == 0) & (self.high > 0) & np.isfinite(self.high)
        return bool((ranged & (plan.max(axis=0) <= 1e-3 * self.high)).any())

    def guesses(self, last: np.ndarray, samples: int) -> list[np.ndarray]:
        """Plans to start cold from. Each goes a share of the way to the middle of the ranges, first and from then on.

        An idle plant can be a local optimum, since growth has no slope at saturation. So the first plan starts
        with a strong move, and staying put comes last.
        """
        bounded = np.isfinite(self.low) & np.isfinite(self.high)
        middle = np.where(bounded, (np.where(bounded, self.low, 0) + np.where(bounded, self.high, 0)) / 2, last)
        shares = [(0, 0)] if np.array_equal(middle, last) else [(1, 1 / 4), (1 / 16, 1 / 16), (1, 1), (0, 0)]
        plans = []
        for first, then in shares:
            rows = [last]
            for k in range(samples):
                rows.append(self.admissible(last + (then if k else first) * (middle - last), rows[-1]))
            plans.append(np.array(rows[1:]))
        return plans
