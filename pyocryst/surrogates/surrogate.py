"""A trained discrete-time model of a process. Every kind has the same shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyocryst.surrogates.network import Network

KINDS = ("subspace", "narx", "rnn", "lstm", "gru")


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

    def window(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The part of the network's input that comes from the last lag + 1 rows. Leading axes are a batch."""
        recent = (values[..., : -self.lag - 2 : -1, :] for values in (y, u))
        return np.concatenate([rows.reshape(*rows.shape[:-2], -1) for rows in recent], axis=-1)

    def estimate(self, window: np.ndarray) -> np.ndarray:
        """The hidden state that goes with a window."""
        unknown = np.zeros((*window.shape[:-1], self.states))
        return self.network.predict(np.concatenate([window, unknown], axis=-1), "state") if self.states else unknown

    def advance(self, window: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The next outputs, followed by the next hidden state."""
        return self.network.predict(np.concatenate([window, state], axis=-1), "next")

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
