"""Records cut into windows that stay inside one experiment."""

import numpy as np

from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.surrogate import Surrogate

MANY_EXPERIMENTS = 8
"""From this many experiments on, whole ones are held out, and a common first row counts as a start-up."""
MIN_SAMPLES = 40
LONGEST_RUN = 1_000
EARLY_ROWS = 16


def samples(records: Records, lag: int) -> int:
    """The number of rows that follow a whole window."""
    return sum(max(len(record) - lag - 1, 0) for record in records.experiments)


def pairs(model: Surrogate, records: Records, padded: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Every window, and the outputs that follow it. If `padded`, a first row stands in for the rows before it."""
    windows, following = [np.empty((0, model.network.inputs - model.states))], [np.empty((0, len(model.outputs)))]
    for record in records.experiments:
        rows = np.arange(-model.lag * padded, len(record)).clip(0)
        windows.append(model.windows(record.y[rows], record.u[rows]))
        following.append(record.y[rows[model.lag + 1 :]])
    return np.vstack(windows), np.vstack(following)


def share_a_start(records: Records) -> bool:
    """Whether there are many experiments, and all start from the same outputs."""
    first = np.array([record.y[0] for record in records.experiments if len(record)])
    return len(first) >= MANY_EXPERIMENTS and bool(
        (np.ptp(first, axis=0) <= [1e-3 * y.std for y in records.outputs]).all()
    )


class Windows:
    """Every stretch of the experiments that can start a prediction, standardised by the statistics of `whole`.

    If `padded`, the first row of an experiment stands in for the rows before it.
    """

    def __init__(self, part: Records, whole: Records, lag: int, padded: bool) -> None:
        self.lag, self.padded = lag, padded
        self.y, self.u = (
            np.ascontiguousarray((np.vstack(values) - [s.mean for s in signals]) / [s.std for s in signals])
            for values, signals in (
                ([record.y for record in part.experiments], whole.outputs),
                ([record.u for record in part.experiments], whole.inputs),
            )
        )
        lengths = np.array([len(record) for record in part.experiments])
        ends, rows = np.cumsum(lengths), np.arange(lengths.sum())
        self._first, self._last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
        self.starts = rows[(rows < self._last) & (padded | (rows >= self._first + lag))]
        self._openings = np.unique(self._first[self.starts])

    def early(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Starts in the first rows of the experiments, the more often the earlier. The windows must be padded."""
        first = random.choice(self._openings, count)
        return np.minimum(first + (EARLY_ROWS ** random.random(count)).astype(int) - 1, self._last[first] - 1)

    def reach(self, starts: np.ndarray) -> int:
        """The most steps that follow any of the starts."""
        return int((self._last[starts] - starts).max())

    def take(self, starts: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each start: its past outputs, then for each step the inputs, the next outputs, and whether they exist.

        Past values come newest first, as in a surrogate's window. The first axis of the last three is the step.
        """
        first, last = self._first[starts], self._last[starts]
        ahead = starts + np.arange(steps)[:, None]
        past = np.clip(ahead[..., None] - np.arange(self.lag + 1), first[:, None], last[:, None])
        return (
            self.y.take(past[0], axis=0).reshape(len(starts), -1),
            self.u.take(past, axis=0).reshape(steps, len(starts), -1),
            self.y.take(np.minimum(ahead + 1, last), axis=0),
            ahead < last,
        )
