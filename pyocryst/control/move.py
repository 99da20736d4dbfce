"""What every controller returns."""

from dataclasses import dataclass, field
from math import inf

from pyocryst.simulation.values import Values


@dataclass(frozen=True, eq=False)
class Move(Values):
    """A controller's result: a mapping of the inputs to apply, by name and in the model's units.

    Attributes:
        inputs: The mapping's entries.
        ok: False if the step failed. The inputs then come from the last good plan, unless it is `improved`.
        status: The solver's last word, or else why there was no solve.
        objective: The plan's cost over the horizon, with the penalties of soft limits. NaN if there is no new plan.
        iterations: Those of pyocryst's own solvers, over every solve of the step.
        seconds: The wall time of the whole controller call, and of `prepare` before it.
        latency: The wall time from the measurement to the move, in seconds.
        beyond_training: With a surrogate: the measured signals that have left its training range.
        handed_over: Why "pyocryst.sqp" or "pyocryst.rti" left this step to IPOPT. It is empty if they did not.
        batch_end: The time at which the batch is to end, which may lie within this sample. Infinite without a batch.
        out_of_reach: The hard final limits that no plan meets any more, with the miss in each signal's unit. `ok` is
            then false, and the inputs are those of a new plan that comes as near as it can.
        improved: Whether a step that failed, such as a late one, has still found a better plan than the last. The
            inputs and the objective are then those of that plan, which has been simulated but is no optimum.
    """

    inputs: dict[str, float]
    ok: bool
    status: str
    objective: float
    iterations: int
    seconds: float
    latency: float
    beyond_training: tuple[str, ...] = ()
    handed_over: str = ""
    batch_end: float = inf
    out_of_reach: dict[str, float] = field(default_factory=dict)
    improved: bool = False

    def _entries(self) -> dict[str, float]:
        return self.inputs
