"""A network's first and second derivatives as matrix products, for a whole batch at once."""

from functools import reduce

import numpy as np

from pyocryst.networks.activations import FUNCTIONS
from pyocryst.networks.network import Dense, Join, Network

_KEPT_PRODUCTS = 1_000_000
"""The most products of a layer's weights to keep. More would not stay in the processor's cache."""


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
        self._evaluated: tuple[np.ndarray, list[np.ndarray]] | None = None
        self._products: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def value(self, x: np.ndarray) -> np.ndarray:
        """The output at each point."""
        return self._all_values(x)[self._last].copy()

    def _all_values(self, x: np.ndarray) -> list[np.ndarray]:
        """A solver asks for the values at one set of points several times, and then for the derivatives there."""
        if self._evaluated is None or not np.array_equal(x, self._evaluated[0]):
            self._evaluated = x.copy(), self.network.values(x @ self._identity[0])
        return self._evaluated[1]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Indexed by point, input and output."""
        self._forward(x)
        return np.broadcast_to(self._tangent(self._last), (len(x), x.shape[1], self.network.widths[self._last]))

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the outputs' weighted sum, by point. Only activations and products add terms, each Jᵀ diag(·) J."""
        self._forward(x)
        adjoints = [np.zeros_like(value) for value in self._values]
        adjoints[self._last] += weights
        total = np.zeros((len(x), x.shape[1], x.shape[1]))
        for i, node in reversed(self._nodes):
            adjoint = adjoints[i]
            if isinstance(node, Dense):
                if node.activation != "linear":
                    inner, first, second = self._layers[i]
                    total += self._outer_sum(i, inner, adjoint * second)
                    adjoint = adjoint * first
                adjoints[node.source] += adjoint @ node.weights.T
            elif node.operation == "multiply":
                for a, source in enumerate(node.sources):
                    adjoints[source] += adjoint * self._others(node, a)
                    for b, partner in enumerate(node.sources[:a]):
                        scaled = self._tangent(source) * (adjoint * self._others(node, a, b))[:, None]
                        cross = scaled @ self._tangent(partner).swapaxes(1, 2)
                        total += cross + cross.swapaxes(1, 2)
            else:
                for source, part in zip(node.sources, node.split(adjoint, self.network.widths), strict=True):
                    adjoints[source] += part
        return total

    def _outer_sum(self, i: int, inner: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """inner·diag(weights)·innerᵀ at each point. A first layer's `inner` is constant, and so are its products."""
        count, width = inner.shape[1:]
        if len(inner) == len(weights) or count**2 * width > _KEPT_PRODUCTS:
            return (inner * weights[:, None]) @ inner.swapaxes(1, 2)
        if i not in self._products:
            rows, columns = np.triu_indices(count)
            mirror = np.empty((count, count), dtype=int)
            mirror[rows, columns] = mirror[columns, rows] = np.arange(len(rows))
            self._products[i] = np.ascontiguousarray((inner[0, rows] * inner[0, columns]).T), mirror
        products, mirror = self._products[i]
        return (weights @ products).take(mirror, axis=1)

    def _tangent(self, i: int) -> np.ndarray:
        """A value's derivative by the inputs. That of an activation is large, so it is formed only on demand."""
        if i not in self._tangents:
            inner, first, _ = self._layers[i]
            self._tangents[i] = inner * first[:, None]
        return self._tangents[i]

    def _through(self, source: int, weights: np.ndarray) -> np.ndarray:
        """The tangent of a value times a layer's weights, multiplied in the cheaper order."""
        if source in self._tangents or weights.shape[1] >= len(self.columns):
            return self._tangent(source) @ weights
        inner, first, _ = self._layers[source]
        return inner @ (first[:, :, None] * weights)

    def _others(self, node: Join, *left_out: int) -> np.ndarray:
        factors = (self._values[source] for a, source in enumerate(node.sources) if a not in left_out)
        return reduce(np.multiply, factors, np.ones_like(self._values[node.sources[0]]))

    def _forward(self, x: np.ndarray) -> None:
        """Each value's derivative by the inputs. A solver asks for the Jacobian and the Hessian at the same points."""
        if self._at is not None and np.array_equal(x, self._at):
            return
        self._at, self._values = None, self._all_values(x)
        self._layers: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        # A tangent that is the same at all points keeps a leading axis of 1.
        self._tangents = tangents = {i: np.zeros((1, x.shape[1], n)) for i, n in enumerate(self.network.widths)}
        tangents[0] = self._identity
        for i, node in self._nodes:
            if isinstance(node, Dense):
                tangents[i] = self._through(node.source, node.weights)
                if node.activation != "linear":
                    z = self._values[node.source] @ node.weights + node.bias
                    first, second = FUNCTIONS[node.activation].derivatives(z)
                    self._layers[i] = tangents.pop(i), first, second
            elif node.operation == "multiply":
                terms = (self._tangent(j) * self._others(node, a)[:, None] for a, j in enumerate(node.sources))
                tangents[i] = reduce(np.add, terms)
            else:
                parts = [self._tangent(source) for source in node.sources]
                points = max(map(len, parts))
                tangents[i] = node.apply([np.broadcast_to(p, (points, *p.shape[1:])) for p in parts])
        self._at = x.copy()
