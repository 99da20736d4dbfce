"""The first samples of a horizon, in which the inputs can hardly change a signal."""

from collections.abc import Collection

import numpy as np

from pyocryst.surrogates.surrogate import Surrogate

WEAK = 0.1
"""A step response below this share of its peak has not yet arrived."""


def slow_samples(surrogate: Surrogate, moved: Collection[str], horizon: int) -> dict[str, int]:
    """For each output, how many samples pass before steps in the moved inputs arrive. At most half the horizon.

    The steps are a tenth of each range, from rest at the mean inputs.
    """
    rest = surrogate.lag + 1 + 2 * horizon
    steps = np.diag([0.1 * (s.high - s.low) * (s.name in moved) for s in surrogate.inputs])
    u = np.tile([s.mean for s in surrogate.inputs], (len(steps) + 1, rest + horizon + 1, 1))
    u[1:, rest:] += steps[:, None]
    with np.errstate(all="ignore"):
        y = surrogate.free_run(np.tile([s.mean for s in surrogate.outputs], (*u.shape[:2], 1)), u)[:, rest + 1 :]
        response = np.abs(y[1:] - y[0]).sum(axis=0)
        counts = np.argmax(response >= WEAK * response.max(axis=0), axis=0)
    return {s.name: min(int(count), horizon // 2) for s, count in zip(surrogate.outputs, counts, strict=True)}
