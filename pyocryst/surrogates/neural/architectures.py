"""Untrained networks of each kind, on standardised signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from pyocryst.networks.network import Builder, Dense, Network


@dataclass(frozen=True, eq=False)
class Trainable:
    """What training may change in a dense layer: it adds before @ W to the weights, and b to the bias.

    Both are multiplied by `after`, column by column.
    """

    before: np.ndarray
    after: np.ndarray


class Blueprint(Builder):
    """A network in the making. Its input is the window, then the hidden state. Only dense layers read that input.

    `features` maps the window to what the layers see of it. `steps` is the usual change of each output in a sample.
    """

    def __init__(
        self, kind: str, hidden: tuple[int, ...], features: np.ndarray, steps: np.ndarray, lag: int, random: Generator
    ) -> None:
        super().__init__()
        window, count = len(features), len(steps)
        self.states = {"narx": 0, "lstm": 2}.get(kind, 1) * sum(hidden)
        self.free: dict[int, Trainable] = {}
        self._random = random
        rows = np.eye(window + self.states)
        self._features, self._unused = rows[:, :window] @ features, rows[:, window:]
        top = 0
        carried: list[int] = []
        for width in hidden:
            state = getattr(self, f"_{kind}")(top, width)
            top, carried = state[0], carried + state
        # y_k+1 = y_k + a linear term + the network's, so training starts from a process at rest
        skip = self._trainable(0, self._features, count, gain=0, after=steps, fixed=rows[:, :count])
        change = self._trainable(top, np.eye(hidden[-1]), count, gain=0, after=steps)
        self.last_layers = (skip, change)
        outputs = {"next": self.join("add", skip, change)}
        if self.states:
            outputs["next"] = self.join("concatenate", outputs["next"], *carried)
            now = count * (lag + 1)  # u_k has had no effect on h_k yet
            past = np.delete(rows[:, :window], slice(now, now + window // (lag + 1) - count), axis=1)
            code = self._trainable(0, past, hidden[0], "tanh")
            outputs["state"] = self._trainable(code, np.eye(hidden[0]), self.states, gain=0.1)
        self.network = Network(len(rows), tuple(self.nodes), outputs)

    def _narx(self, below: int, width: int) -> list[int]:
        """tanh(W x + b)."""
        return [self._trainable(below, self._identity(below) if below else self._features, width, "tanh")]

    def _rnn(self, below: int, width: int) -> list[int]:
        """h' = tanh(W x + U h + b)."""
        return [self._trainable(*self._with_state(below, self._next_states(width)), width, "tanh")]

    def _lstm(self, below: int, width: int) -> list[int]:
        """c' = f c + i g and h' = o tanh(c'), with the gates f, i and o and the candidate g taken from x and h."""
        source, before = self._with_state(below, self._next_states(width))
        forget, input_gate, output_gate = (self._trainable(source, before, width, "sigmoid") for _ in range(3))
        kept = self.join("multiply", forget, self.dense(0, self._next_states(width)))
        added = self.join("multiply", input_gate, self._trainable(source, before, width, "tanh"))
        cell = self.join("add", kept, added)
        return [self.join("multiply", output_gate, self.dense(cell, np.eye(width), 0, "tanh")), cell]

    def _gru(self, below: int, width: int) -> list[int]:
        """h' = h + z (n − h) with n = tanh(W x + b + r (U h + d)), and the gates z and r taken from x and h."""
        state = self._next_states(width)
        source, before = self._with_state(below, state)
        update, reset = (self._trainable(source, before, width, "sigmoid") for _ in range(2))
        recalled = self.join("multiply", reset, self._trainable(0, state, width))
        driven = self._trainable(source, before[:, :-width], width)
        candidate = self.dense(self.join("add", driven, recalled), np.eye(width), 0, "tanh")
        change = self.join("multiply", update, self.join("add", candidate, self.dense(0, -state)))
        return [self.join("add", self.dense(0, state), change)]

    def _next_states(self, width: int) -> np.ndarray:
        """The matrix that picks the next `width` hidden states out of the input."""
        taken, self._unused = np.hsplit(self._unused, [width])
        return taken

    def _identity(self, value: int) -> np.ndarray:
        return np.eye(Network(len(self._features), tuple(self.nodes), {}).widths[value])

    def _with_state(self, below: int, state: np.ndarray) -> tuple[int, np.ndarray]:
        """A value and a matrix whose product is the layer below, followed by the state."""
        if not below:
            return 0, np.hstack([self._features, state])
        both = self.join("concatenate", below, self.dense(0, state))
        return both, self._identity(both)

    def _trainable(
        self,
        source: int,
        before: np.ndarray,
        width: int,
        activation: str = "linear",
        *,
        gain: float = 0.5,
        after: np.ndarray | float = 1.0,
        fixed: np.ndarray | float = 0.0,
    ) -> int:
        start = self._random.normal(0, gain / np.sqrt(before.shape[1]), (before.shape[1], width))
        self.free[len(self.nodes)] = Trainable(before, np.ones(width) * after)
        return self.dense(source, fixed + before @ start, self._random.normal(0, gain, width), activation)


def averaged(networks: Sequence[Network]) -> Network:
    """The mean of NARX networks of one hidden layer, as one such network with their layers side by side."""
    layers, skips, changes = zip(*([n for n in net.nodes if isinstance(n, Dense)] for net in networks), strict=True)
    count = len(networks)
    weights, bias = np.hstack([n.weights for n in layers]), np.hstack([n.bias for n in layers])
    hidden = replace(layers[0], weights=weights, bias=bias)
    skip = replace(skips[0], weights=sum(n.weights for n in skips) / count, bias=sum(n.bias for n in skips) / count)
    weights = np.vstack([n.weights for n in changes]) / count
    change = replace(changes[0], weights=weights, bias=sum(n.bias for n in changes) / count)
    return replace(networks[0], nodes=(hidden, skip, change, networks[0].nodes[-1]))
