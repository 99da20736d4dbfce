"""The linear maps around a network: principal components going in, and the signals' own units."""

from dataclasses import replace

import numpy as np

from pyocryst.networks.network import Dense, Network
from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.surrogate import scaling

WHITENING_FLOOR = 1e-2
"""Components are scaled to unit variance, but those with less variance than this stay small: they may be noise."""


def components(windows: np.ndarray, pca: float | None) -> np.ndarray:
    """The matrix that takes a standardised window to its principal components."""
    variances, directions = np.linalg.eigh(windows.T @ windows / len(windows))
    variances, directions = variances[::-1].clip(0), directions[:, ::-1]
    count = len(variances) if pca is None else int(pca)
    if pca is not None and pca < 1:
        count = int(np.searchsorted(np.cumsum(variances), pca * variances.sum())) + 1
    # Nothing can be learnt along a direction in which the data never move, so it must have no effect.
    return (directions * (variances > 1e-12) / np.sqrt(variances + WHITENING_FLOOR))[:, :count]


def in_own_units(network: Network, last_layers: tuple[int, ...], records: Records, lag: int) -> Network:
    """Fold the standardisation into the layers that read the input, and into those whose sum is the next output."""
    signals = records.outputs * (lag + 1) + records.inputs * (lag + 1)
    mean, std, count = np.zeros(network.inputs), np.ones(network.inputs), len(records.outputs)
    mean[: len(signals)], std[: len(signals)] = scaling(signals)
    nodes = []
    for number, node in enumerate(network.nodes, 1):
        if isinstance(node, Dense):
            weights, bias = node.weights, node.bias
            if node.source == 0:
                weights, bias = weights / std[:, None], bias - (mean / std) @ weights
            if number in last_layers:
                weights, bias = weights * std[:count], bias * std[:count] + mean[:count] / len(last_layers)
            node = replace(node, weights=weights, bias=bias)
        nodes.append(node)
    return replace(network, nodes=tuple(nodes))
