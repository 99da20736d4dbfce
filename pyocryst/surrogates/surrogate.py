"""A trained discrete-time model of a process. Every kind has the same shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyocryst.errors import InputError
from pyocryst.surrogates.bands import REMEDY, Bands
from pyocryst.surrogates.network import Network

KINDS = ("subspace", "narx", "rnn", "lstm", "gru", "gp")
_BATCH = 5_000  # rows whose layers are in memory at once


@dataclass(frozen=True)
class Signal:
    """An input or an output, with its unit if that is known, and its range, mean and spread in training."""

    name: str
    unit: str | None
    low: float
    high: float
    mean: float
    std: float


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Predicts the outputs y one sample ahead, from their past, the inputs u and a hidden state h.

    Row k of a record holds y_k and the input u_k that is applied from then on. The network's input is
    (y_k, y_k−1, …, y_k−lag, u_k, u_k−1, …, u_k−lag, h_k), in the signals' own units. Its output "next" is
    (y_k+1, h_k+1). With a hidden state it has a second output, "state": h_k as estimated from y and u alone.
    With bands it has "low" and "high", the edges around y_k+1, and "spread", their distances from it.
    """

    kind: str
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    sample_time: float | None
    """Seconds, if the training data had a time."""
    lag: int
    states: int
    """The width of h: zero for a NARX model."""
    network: Network
    knows_start: bool = False
    """Whether it was trained on start-ups, with the first row standing in for the rows before it."""
    training: Mapping[str, Any] = field(default_factory=dict)
    """How it was made and how well it did, as plain JSON values."""
    bands: Bands | None = None
    """How its error bands were calibrated, if it has any."""

    def window(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The part of the network's input that comes from the last lag + 1 rows. Leading axes are a batch."""
        recent = (values[..., : -self.lag - 2 : -1, :] for values in (y, u))
        return np.concatenate([rows.reshape(*rows.shape[:-2], -1) for rows in recent], axis=-1)

    def estimate(self, window: np.ndarray) -> np.ndarray:
        """The hidden state that goes with a window."""
        return self.of_window(window, "state") if self.states else np.zeros((*window.shape[:-1], 0))

    def advance(self, window: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The next outputs, followed by the next hidden state."""
        return self.network.predict(np.concatenate([window, state], axis=-1), "next")

    def windows(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The window from which each row after the first lag + 1 of one experiment is predicted."""
        rows = np.arange(self.lag, len(y) - 1)[:, None] + np.arange(-self.lag, 1)
        return self.window(y[rows], u[rows]) if len(rows) else np.empty((0, self.network.inputs - self.states))

    def one_step(self, window: np.ndarray) -> np.ndarray:
        """The next outputs, from a window alone."""
        return self.advance(window, self.estimate(window))[..., : len(self.outputs)]

    def spread(self, window: np.ndarray) -> np.ndarray:
        """How far the one-step band reaches from the prediction. The last two axes are (below, above) and output."""
        if "spread" not in self.network.outputs:
            raise InputError(f"the surrogate has no bands; {REMEDY}")
        return self.of_window(window, "spread").reshape(*window.shape[:-1], 2, len(self.outputs))

    def of_window(self, window: np.ndarray, output: str) -> np.ndarray:
        """One of the network's outputs that do not depend on the hidden state."""
        x = np.concatenate([window, np.zeros((*window.shape[:-1], self.states))], axis=-1)
        if x.ndim == 2 and len(x) > _BATCH:
            return np.vstack([self.network.predict(x[i : i + _BATCH], output) for i in range(0, len(x), _BATCH)])
        return self.network.predict(x, output)

    def free_run(self, first: np.ndarray, u: np.ndarray, bias: np.ndarray | float = 0.0) -> np.ndarray:
        """The outputs for every row of `u`, given those of its first lag + 1 rows. Leading axes are a batch.

        `bias` is added to the result of every step.
        """
        start, count = self.lag + 1, len(self.outputs)
        y = np.empty((*u.shape[:-1], count))
        y[..., :start, :] = first[..., :start, :]
        state = self.estimate(self.window(y[..., :start, :], u[..., :start, :])) if u.shape[-2] > start else None
        for k in range(start, u.shape[-2]):
            assert state is not None
            result = self.advance(self.window(y[..., :k, :], u[..., :k, :]), state) + bias
            y[..., k, :], state = result[..., :count], result[..., count:]
        return y
