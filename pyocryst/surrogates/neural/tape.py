"""A network's free run and its back-propagation through time, in NumPy.

On matrices this small, torch spends most of its time between the operations.
"""

from collections.abc import Sequence

import numpy as np

from pyocryst.networks.activations import ACTIVATIONS
from pyocryst.networks.network import Dense, Network


class Tape:
    """One batch of runs. Each step's result is fed back: the outputs to the front of the window, the state to its end.

    `inputs` has the window's inputs by step, and follows its `past` values of outputs.
    """

    def __init__(self, network: Network, output: str, inputs: np.ndarray, past: int) -> None:
        self._last, self._past, self._window = network.outputs[output], past, past + inputs.shape[2]
        self._widths, self._count = network.widths, network.widths[self._last] - (network.inputs - self._window)
        self._dense = [i for i, node in enumerate(network.nodes, 1) if isinstance(node, Dense)]
        needed = {self._last}
        for i, node in reversed(list(enumerate(network.nodes, 1))):
            if i in needed:
                needed.update(node.sources)
        self._nodes = [(i, node) for i, node in enumerate(network.nodes, 1) if i in needed]
        self._values = {i: np.empty((*inputs.shape[:2], network.widths[i]), inputs.dtype) for i in needed}
        self._values[0][..., past : self._window] = inputs

    @np.errstate(all="ignore")  # the optimiser skips a run that diverges
    def forward(self, first: np.ndarray, weights: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> np.ndarray:
        """The result of each step, from the first step's whole input and the numbers of every dense layer."""
        self._weights, bias = (dict(zip(self._dense, given, strict=True)) for given in (weights, biases))
        values, count, past = self._values, self._count, self._past
        x, results = values[0], values[self._last]
        x[0] = first
        for k in range(len(x)):
            if k:
                x[k, :, :count], x[k, :, self._window :] = results[k - 1, :, :count], results[k - 1, :, count:]
                x[k, :, count:past] = x[k - 1, :, : past - count]
            for i, node in self._nodes:
                z = values[i][k]
                if isinstance(node, Dense):
                    np.matmul(values[node.source][k], self._weights[i], out=z)
                    z += bias[i]
                    if expression := ACTIVATIONS[node.activation].expression:
                        z[:] = expression(np, z)  # for a sigmoid, quicker than its `value` in single precision
                else:
                    z[:] = node.apply([values[j][k] for j in node.sources])
        return results

    @np.errstate(all="ignore")
    def backward(self, slopes: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray] | None]]:
        """From the loss's slope in each result, its slope in the first input.

        Also, for each dense layer that was used: what it read, and the slope ahead of its activation.
        """
        values, count, past = self._values, self._count, self._past
        inner = {i: np.empty_like(values[i]) for i, node in self._nodes if isinstance(node, Dense)}
        transposed = {i: np.ascontiguousarray(self._weights[i].T) for i in inner}
        later = np.zeros_like(values[0][0])
        for k in reversed(range(len(slopes))):
            found = {self._last: slopes[k].copy()}
            if k < len(slopes) - 1:
                found[self._last][:, :count] += later[:, :count]
                found[self._last][:, count:] += later[:, self._window :]
            for i, node in reversed(self._nodes):
                slope, y = found[i], values[i][k]
                if isinstance(node, Dense):
                    gain = ACTIVATIONS[node.activation].slope_at_value
                    assert gain is not None
                    shares = [(node.source, np.multiply(slope, gain(y), out=inner[i][k]) @ transposed[i])]
                elif node.operation == "multiply":
                    a, b = node.sources
                    shares = [(a, slope * values[b][k]), (b, slope * values[a][k])]
                else:
                    shares = list(zip(node.sources, node.split(slope, self._widths), strict=True))
                for j, share in shares:
                    found[j] = found[j] + share if j in found else share
            if k < len(slopes) - 1:
                found[0][:, : past - count] += later[:, count:past]
            later = found[0]
        read = {i: (values[node.source], inner[i]) for i, node in self._nodes if isinstance(node, Dense)}
        return later, [read.get(i) for i in self._dense]
