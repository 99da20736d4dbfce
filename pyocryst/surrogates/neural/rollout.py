"""A blueprint in torch: predictions over many steps that can be differentiated."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pyocryst.networks.network import Dense, Network
from pyocryst.surrogates.neural.architectures import Blueprint
from pyocryst.surrogates.neural.tape import Tape


def tensor(values: np.ndarray) -> torch.Tensor:
    """The values in the precision of training."""
    return torch.from_numpy(values.astype(np.float32))


class _Steps(torch.autograd.Function):
    """A tape as one operation of torch. Its arguments are the first input, then each layer's weights and bias."""

    @staticmethod
    def forward(context: Any, tape: Tape, *arguments: torch.Tensor) -> torch.Tensor:
        context.tape = tape
        first, *layers = (argument.detach().numpy() for argument in arguments)
        return torch.from_numpy(tape.forward(first, layers[::2], layers[1::2]))

    @staticmethod
    @np.errstate(all="ignore")
    def backward(context: Any, slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        first, layers = context.tape.backward(slopes.numpy())
        found = [None, torch.from_numpy(first)]
        for layer, wanted in zip(layers, context.needs_input_grad[2::2], strict=True):
            if layer is None or not wanted:
                found += [None, None]
            else:
                x, dz = (values.reshape(-1, values.shape[2]) for values in layer)
                found += [torch.from_numpy(x.T @ dz), torch.from_numpy(np.ones(len(dz), dz.dtype) @ dz)]
        return tuple(found)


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
        flat = [part for layer in layers.values() for part in layer]
        first = torch.cat([past, inputs[0], past.new_zeros(len(past), states)], dim=1)
        if states:
            state = _Steps.apply(Tape(network, "state", inputs[:1].numpy(), past.shape[1]), first, *flat)[0]
            first = torch.cat([past, inputs[0], state], dim=1)
        return _Steps.apply(Tape(network, "next", inputs.numpy(), past.shape[1]), first, *flat)[..., :count]

    def network(self, parameters: list[torch.Tensor]) -> Network:
        """The network that these parameters give, on standardised signals."""
        nodes = list(self._network.nodes)
        for (i, free), parameter in zip(self._blueprint.free.items(), parameters, strict=True):
            node, change = nodes[i], parameter.detach().numpy() * free.after
            assert isinstance(node, Dense)
            nodes[i] = replace(node, weights=node.weights + free.before @ change[:-1], bias=node.bias + change[-1])
        return replace(self._network, nodes=tuple(nodes))
