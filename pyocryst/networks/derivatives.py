"""A network's first and second derivatives as matrix products, for a whole batch at once."""

from functools import reduce

import numpy as np

from pyocryst.networks.activations import FUNCTIONS
from pyocryst.networks.network import Dense, Join, Network


def needed(network: Network, output: str) -> list[np.ndarray]:
    """For every value of the network, which of its entries an output depends on."""
    masks = [np.zeros(width, dtype=bool) for width in network.widths]
    masks[network.outputs[output]][:] = True
    for i, node in reversed(list(enumerate(network.nodes, 1))):
        if isinstance(node, Dense):
            masks[node.source] |= node.weights[:, masks[i]].any(axis=1)
        else:
            for source, part in zip(node.sources, node.split(masks[i], network.widths), strict=True):
                masks[source] |= part
    return masks


class DenseForm:
    """One output of a network as a function of the inputs that it uses, `columns`. Arrays have a row per point."""

    def __init__(self, network: Network, output: str) -> None:
        network = network.until(output)
        self.network, self._last = network, network.outputs[output]
        masks = needed(network, output)
        self.columns = np.flatnonzero(masks[0])
        self._nodes = [(i, node) for i, node in enumerate(network.nodes, 1) if masks[i].any()]
        self._identity = np.eye(network.inputs)[None, self.columns]
        self._at: np.ndarray | None = None

    def value(self, x: np.ndarray) -> np.ndarray:
        """The output at each point."""
        return self.network.values(x @ self._identity[0])[self._last]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Indexed by point, input and output."""
        self._forward(x)
        return np.broadcast_to(self._tangents[self._last], (len(x), x.shape[1], self.network.widths[self._last]))

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the outputs' weighted sum, by point. Only activations and products add terms, each Jᵀ diag(·) J."""
        self._forward(x)
        values, tangents = self._values, self._tangents
        adjoints = [np.zeros_like(value) for value in values]
        adjoints[self._last] += weights
        total = np.zeros((len(x), x.shape[1], x.shape[1]))
        for i, node in reversed(self._nodes):
            adjoint = adjoints[i]
            if isinstance(node, Dense):
                if node.activation != "linear":
                    inner, first, second = self._layers[i]
                    total += (inner * (adjoint * second)[:, None]) @ inner.swapaxes(1, 2)
                    adjoint = adjoint * first
                adjoints[node.source] += adjoint @ node.weights.T
            elif node.operation == "multiply":
                for a, source in enumerate(node.sources):
                    adjoints[source] += adjoint * self._others(node, a)
                    for b, partner in enumerate(node.sources[:a]):
                        scaled = tangents[source] * (adjoint * self._others(node, a, b))[:, None]
                        cross = scaled @ tangents[partner].swapaxes(1, 2)
                        total += cross + cross.swapaxes(1, 2)
            else:
                for source, part in zip(node.sources, node.split(adjoint, self.network.widths), strict=True):
                    adjoints[source] += part
        return total

    def _others(self, node: Join, *left_out: int) -> np.ndarray:
        factors = (self._values[source] for a, source in enumerate(node.sources) if a not in left_out)
        return reduce(np.multiply, factors, np.ones_like(self._values[node.sources[0]]))

    def _forward(self, x: np.ndarray) -> None:
        """Each value's derivative by the inputs. A solver asks for the Jacobian and the Hessian at the same points."""
        if self._at is not None and np.array_equal(x, self._at):
            return
        self._at, self._values = None, self.network.values(x @ self._identity[0])
        self._layers: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        # A tangent that is the same at all points keeps a leading axis of 1.
        self._tangents = tangents = [np.zeros((1, x.shape[1], width)) for width in self.network.widths]
        tangents[0] = self._identity
        for i, node in self._nodes:
            if isinstance(node, Dense):
                tangents[i] = inner = tangents[node.source] @ node.weights
                if node.activation != "linear":
                    z = self._values[node.source] @ node.weights + node.bias
                    first, second = FUNCTIONS[node.activation].derivatives(z)
                    self._layers[i], tangents[i] = (inner, first, second), inner * first[:, None]
            elif node.operation == "multiply":
                terms = (tangents[source] * self._others(node, a)[:, None] for a, source in enumerate(node.sources))
                tangents[i] = reduce(np.add, terms)
            else:
                parts = [tangents[source] for source in node.sources]
                points = max(map(len, parts))
                tangents[i] = node.apply([np.broadcast_to(p, (points, *p.shape[1:])) for p in parts])
        self._at = x.copy()
