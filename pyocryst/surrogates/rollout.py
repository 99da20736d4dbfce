"""A blueprint in torch: predictions over many steps that can be differentiated."""

from dataclasses import replace

import numpy as np
import torch

from pyocryst.surrogates.architectures import Blueprint
from pyocryst.surrogates.network import Dense, Network


def tensor(values: np.ndarray) -> torch.Tensor:
    """The values in the precision of training."""
    return torch.from_numpy(values.astype(np.float32))


class Rollout:
    """Runs a blueprint's own graph, so that what is trained is what is stored.

    Each matrix in `parameters` belongs to one layer, and has the bias as its last row.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self._network = blueprint, blueprint.network
        self._start = {
            i: (tensor(node.weights), tensor(node.bias))
            for i, node in enumerate(self._network.nodes)
            if isinstance(node, Dense)
        }
        self._free = {i: (tensor(free.before), tensor(free.after)) for i, free in blueprint.free.items()}
        self.parameters = [
            torch.zeros(before.shape[1] + 1, len(after), dtype=torch.float32, requires_grad=True)
            for before, after in self._free.values()
        ]

    def __call__(self, past: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
        """The outputs at each step, in free run. The arguments are those that `Windows.take` gives."""
        layers = dict(self._start)
        for (i, (before, after)), parameter in zip(self._free.items(), self.parameters, strict=True):
            change = parameter * after
            layers[i] = torch.addmm(layers[i][0], before, change[:-1]), layers[i][1] + change[-1]
        network, states = self._network, self._blueprint.states
        count = network.widths[network.outputs["next"]] - states
        recent, found, state = list(past.split(count, dim=1)), [], []
        if states:
            x = torch.cat([past, inputs[0], past.new_zeros(len(past), states)], dim=1)
            state = [self._value(layers, {0: x}, network.outputs["state"])]
        for u in inputs:
            y = self._value(layers, {0: torch.cat([*recent, u, *state], dim=1)}, network.outputs["next"])
            if states:
                y, *state = y.split([count, states], dim=1)
            recent = [y, *recent[:-1]]
            found.append(y)
        return torch.stack(found)

    def _value(self, layers: dict, known: dict[int, torch.Tensor], number: int) -> torch.Tensor:
        if number not in known:
            node = self._network.nodes[number - 1]
            if isinstance(node, Dense):
                weights, bias = layers[number - 1]
                z = torch.addmm(bias, self._value(layers, known, node.source), weights)
                known[number] = z if node.activation == "linear" else getattr(z, node.activation)()
            else:
                parts = [self._value(layers, known, source) for source in node.sources]
                join = {"add": torch.add, "multiply": torch.mul}.get(node.operation)
                known[number] = join(*parts) if join else torch.cat(parts, dim=1)
        return known[number]

    def network(self, parameters: list[torch.Tensor]) -> Network:
        """The network that these parameters give, on standardised signals."""
        nodes = list(self._network.nodes)
        for (i, free), parameter in zip(self._blueprint.free.items(), parameters, strict=True):
            node, change = nodes[i], parameter.detach().numpy() * free.after
            assert isinstance(node, Dense)
            nodes[i] = replace(node, weights=node.weights + free.before @ change[:-1], bias=node.bias + change[-1])
        return replace(self._network, nodes=tuple(nodes))
