"""The column space of the observability matrix, from an LQ factorisation of block Hankel matrices (PO-MOESP)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyocryst.surrogates.data.records import Record

_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Observability:
    """The singular vectors and values of the future outputs that the past explains and the future inputs do not."""

    vectors: np.ndarray
    values: np.ndarray
    outputs: int

    def matrices(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """A and C, from the shift structure of (C, CA, CA², …)."""
        stack = self.vectors[:, :order]
        return np.linalg.lstsq(stack[: -self.outputs], stack[self.outputs :])[0], stack[: self.outputs]


def project(experiments: Sequence[Record], depth: int) -> Observability:
    """Use `depth` past and `depth` future rows. The factor is updated chunk by chunk, so memory stays bounded."""
    m, p = experiments[0].u.shape[1], experiments[0].y.shape[1]
    width = 1 + 2 * depth * (m + p)
    upper, waiting = np.zeros((width, width)), []
    for windows in _windows(experiments, depth):
        waiting.append(windows)
        if sum(map(len, waiting)) >= _CHUNK:
            upper, waiting = _triangle([upper, *waiting]), []
    lower = _triangle([upper, *waiting]).T
    vectors, values, _ = np.linalg.svd(lower[-depth * p :, 1 + depth * m : -depth * p], full_matrices=False)
    return Observability(vectors, values, p)


def _triangle(blocks: list[np.ndarray]) -> np.ndarray:
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _windows(experiments: Sequence[Record], depth: int) -> Iterator[np.ndarray]:
    """Rows of (1, future u, past u, past y, future y). The 1 takes out any offset along with the inputs."""
    for record in (record for record in experiments if len(record) >= 2 * depth):
        views = [sliding_window_view(x, 2 * depth, axis=0).transpose(0, 2, 1) for x in (record.u, record.y)]
        for start in range(0, len(views[0]), _CHUNK):
            u, y = (view[start : start + _CHUNK] for view in views)
            blocks = (np.ones(len(u)), u[:, depth:], u[:, :depth], y)
            yield np.hstack([block.reshape(len(u), -1) for block in blocks])
