"""Untrained networks of each kind, on standardised signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from pyocryst.networks.network import Dense, Join, Network


@dataclass(frozen=True, eq=False)
class Trainable:
    """What training may change in a dense layer: it adds before @ W to the weights, and b to the bias.

    Both are multiplied by `after`, column by column.
    """

    before: np.ndarray
    after: np.ndarray


class Blueprint:
    """A network in the making. Its input is the window, then the hidden state. Only dense layers read that input.

    `features` maps the window to what the layers see of it. `steps` is the usual change of each output in a sample.
    """

    def __init__(
        self, kind: str, hidden: tuple[int, ...], features: np.ndarray, steps: np.ndarray, lag: int, random: Generator
    ) -> None:
        window, count = len(features), len(steps)
        self.states = {"narx": 0, "lstm": 2}.get(kind, 1) * sum(hidden)
        self.free: dict[int, Trainable] = {}
        self._nodes: list[Dense | Join] = []
        self._widths, self._random = [window + self.states], random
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
        outputs = {"next": self._join("add", skip, change)}
        if self.states:
            outputs["next"] = self._join("concatenate", outputs["next"], *carried)
            now = count * (lag + 1)  # u_k has had no effect on h_k yet
            past = np.delete(rows[:, :window], slice(now, now + window // (lag + 1) - count), axis=1)
            code = self._trainable(0, past, hidden[0], "tanh")
            outputs["state"] = self._trainable(code, np.eye(hidden[0]), self.states, gain=0.1)
        self.network = Network(self._widths[0], tuple(self._nodes), outputs)

    def _narx(self, below: int, width: int) -> list[int]:
        """tanh(W x + b)."""
        return [self._trainable(below, np.eye(self._widths[below]) if below else self._features, width, "tanh")]

    def _rnn(self, below: int, width: int) -> list[int]:
        """h' = tanh(W x + U h + b)."""
        return [self._trainable(*self._with_state(below, self._next_states(width)), width, "tanh")]

    def _lstm(self, below: int, width: int) -> list[int]:
        """c' = f c + i g and h' = o tanh(c'), with the gates f, i and o and the candidate g taken from x and h."""
        source, before = self._with_state(below, self._next_states(width))
        forget, input_gate, output_gate = (self._trainable(source, before, width, "sigmoid") for _ in range(3))
        kept = self._join("multiply", forget, self._fixed(0, self._next_states(width)))
        cell = self._join(
            "add", kept, self._join("multiply", input_gate, self._trainable(source, before, width, "tanh"))
        )
        return [self._join("multiply", output_gate, self._fixed(cell, np.eye(width), "tanh")), cell]

    def _gru(self, below: int, width: int) -> list[int]:
        """h' = h + z (n − h) with n = tanh(W x + b + r (U h + d)), and the gates z and r taken from x and h."""
        state = self._next_states(width)
        source, before = self._with_state(below, state)
        update, reset = (self._trainable(source, before, width, "sigmoid") for _ in range(2))
        recalled = self._join("multiply", reset, self._trainable(0, state, width))
        driven = self._trainable(source, before[:, :-width], width)
        candidate = self._fixed(self._join("add", driven, recalled), np.eye(width), "tanh")
        change = self._join("multiply", update, self._join("add", candidate, self._fixed(0, -state)))
        return [self._join("add", self._fixed(0, state), change)]

    def _next_states(self, width: int) -> np.ndarray:
        """The matrix that picks the next `width` hidden states out of the input."""
        taken, self._unused = np.hsplit(self._unused, [width])
        return taken

    def _with_state(self, below: int, state: np.ndarray) -> tuple[int, np.ndarray]:
        """A value and a matrix whose product is the layer below, followed by the state."""
        if not below:
            return 0, np.hstack([self._features, state])
        both = self._join("concatenate", below, self._fixed(0, state))
        return both, np.eye(self._widths[both])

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
        self.free[len(self._nodes)] = Trainable(before, np.ones(width) * after)
        return self._add(Dense(source, fixed + before @ start, self._random.normal(0, gain, width), activation), width)

    def _fixed(self, source: int, weights: np.ndarray, activation: str = "linear") -> int:
        return self._add(Dense(source, weights, np.zeros(weights.shape[1]), activation), weights.shape[1])

    def _join(self, operation: Literal["add", "multiply", "concatenate"], *sources: int) -> int:
        widths = [self._widths[source] for source in sources]
        return self._add(Join(operation, sources), sum(widths) if operation == "concatenate" else widths[0])

    def _add(self, node: Dense | Join, width: int) -> int:
        self._nodes.append(node)
        self._widths.append(width)
        return len(self._nodes)


def averaged(networks: Sequence[Network]) -> Network:
    """The mean of NARX networks of one hidden layer, as one such network with their layers side by side."""
    layers, skips, changes = zip(*([n for n in net.nodes if isinstance(n, Dense)] for net in networks), strict=True)
    count = len(networks)
    nodes = (
        replace(layers[0], weights=np.hstack([n.weights for n in layers]), bias=np.hstack([n.bias for n in layers])),
        replace(skips[0], weights=sum(n.weights for n in skips) / count, bias=sum(n.bias for n in skips) / count),
        replace(
            changes[0],
            weights=np.vstack([n.weights for n in changes]) / count,
            bias=sum(n.bias for n in changes) / count,
        ),
    )
    return replace(networks[0], nodes=(*nodes, networks[0].nodes[-1]))
