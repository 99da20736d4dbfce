"""Adding layers to a surrogate's network."""

from dataclasses import replace
from typing import Literal

import numpy as np

from pyocryst.networks.network import Dense, Join, Network
from pyocryst.surrogates.surrogate import Surrogate


def window_scaling(model: Surrogate) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the spread of each entry of the window."""
    signals = model.outputs * (model.lag + 1) + model.inputs * (model.lag + 1)
    return np.array([s.mean for s in signals]), np.array([s.std for s in signals])


class Extension:
    """Each method adds a node, and returns the number of its value."""

    def __init__(self, model: Surrogate) -> None:
        self._model, self._nodes = model, list(model.network.nodes)

    def add(self, node: Dense | Join) -> int:
        """Any node."""
        self._nodes.append(node)
        return len(self._nodes)

    def dense(
        self, source: int, weights: np.ndarray, bias: np.ndarray | float = 0.0, activation: str = "linear"
    ) -> int:
        """activation(source @ weights + bias)."""
        return self.add(Dense(source, np.ascontiguousarray(weights), np.zeros(weights.shape[1]) + bias, activation))

    def join(self, operation: Literal["add", "multiply", "concatenate"], *sources: int) -> int:
        """A single value is left as it is."""
        return self.add(Join(operation, sources)) if len(sources) > 1 else sources[0]

    def standardised(
        self, weights: np.ndarray | None = None, bias: np.ndarray | float = 0.0, activation: str = "linear"
    ) -> int:
        """The standardised window, or a dense layer on it."""
        mean, std = window_scaling(self._model)
        weights = np.eye(len(mean)) if weights is None else weights
        rows = np.vstack([weights / std[:, None], np.zeros((self._model.states, weights.shape[1]))])
        return self.dense(0, rows, bias - (mean / std) @ weights, activation)

    def finished(self, **outputs: int) -> Surrogate:
        """The surrogate with the nodes so far and these further outputs. They replace a draft's output "raw"."""
        network = self._model.network
        kept = {name: i for name, i in network.outputs.items() if name != "raw"}
        return replace(self._model, network=Network(network.inputs, tuple(self._nodes), kept | outputs))
