"""Adding layers to a surrogate's network."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pyocryst.networks.network import Builder, Network
from pyocryst.surrogates.surrogate import Surrogate


class Extension(Builder):
    """A surrogate's nodes, to be added to."""

    def __init__(self, model: Surrogate) -> None:
        super().__init__(model.network.nodes)
        self._model = model

    def standardised(self, weights: np.ndarray | None = None, bias: ArrayLike = 0.0, activation: str = "linear") -> int:
        """The standardised window, or a dense layer on it."""
        mean, std = self._model.window_scaling
        weights = np.eye(len(mean)) if weights is None else weights
        rows = np.vstack([weights / std[:, None], np.zeros((self._model.states, weights.shape[1]))])
        return self.dense(0, rows, bias - (mean / std) @ weights, activation)

    def finished(self, **outputs: int) -> Surrogate:
        """The surrogate with the nodes so far and these further outputs. They replace a draft's output "raw"."""
        network = self._model.network
        kept = {name: i for name, i in network.outputs.items() if name != "raw"}
        return replace(self._model, network=Network(network.inputs, tuple(self.nodes), kept | outputs))
