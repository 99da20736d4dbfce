"""Records divided into parts that are held out in turn, and their one-step pairs."""

from dataclasses import replace

import numpy as np

from pyocryst.surrogates.data.records import Record, Records
from pyocryst.surrogates.surrogate import Surrogate

_ENOUGH, _BLOCK, _MOST_BLOCKS = 6, 100, 5


class Folds:
    """Whole experiments are dealt out if there are enough of a similar length, and otherwise blocks of rows."""

    def __init__(self, records: Records, count: int) -> None:
        self._records, self.count = records, count
        lengths = np.array([len(record) for record in records.experiments])
        total = int(lengths.sum())
        if len(lengths) >= _ENOUGH and lengths.max() <= total / 4:
            # Shuffled, because a designed series of experiments may repeat with the period of the deal.
            order = np.lexsort((np.random.default_rng(0).permutation(len(lengths)), -lengths))
            labels = np.repeat(np.argsort(order) - 1, lengths)
        else:
            blocks = count * int(np.clip(total // (count * _BLOCK), 1, _MOST_BLOCKS))
            labels = np.arange(total) * blocks // total - 1
        self._labels = np.split(labels % count, np.cumsum(lengths)[:-1])

    def kept(self, fold: int) -> Records:
        """Everything but one fold."""
        return self._stretches([labels != fold for labels in self._labels], 0)

    def held(self, fold: int, lag: int) -> Records:
        """One fold. A block comes with the lag + 1 rows before it, which are only ever read, not predicted."""
        return self._stretches([labels == fold for labels in self._labels], lag + 1)

    def _stretches(self, masks: list[np.ndarray], before: int) -> Records:
        found = []
        for record, mask in zip(self._records.experiments, masks, strict=True):
            for first, end in np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2):
                rows = slice(max(first - before, 0), end)
                if end - rows.start > before:
                    found.append(Record(record.u[rows], record.y[rows]))
        return replace(self._records, experiments=tuple(found))


def pairs(model: Surrogate, records: Records, padded: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Every window, and the outputs that follow it. If `padded`, a first row stands in for the rows before it."""
    windows, following = [np.empty((0, model.network.inputs - model.states))], [np.empty((0, len(model.outputs)))]
    for record in records.experiments:
        rows = np.arange(-model.lag * padded, len(record)).clip(0)
        windows.append(model.windows(record.y[rows], record.u[rows]))
        following.append(record.y[rows[model.lag + 1 :]])
    return np.vstack(windows), np.vstack(following)
