"""A feed-forward network in normal form: dense layers, and joins between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyocryst.errors import InputError, suggest

ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda z: z,
    "tanh": np.tanh,
    "sigmoid": special.expit,
    "softplus": lambda z: np.logaddexp(0, z),
    "relu": lambda z: np.maximum(z, 0),
    "gelu": lambda z: z * special.ndtr(z),
    "silu": lambda z: z * special.expit(z),
}
FUNCTIONS = ACTIVATIONS | {"exp": np.exp, "sqrt": np.sqrt}
"""What a dense layer may apply. Kernels and bands need two more than a trained or an imported network has."""


@dataclass(frozen=True, eq=False)
class Dense:
    """activation(z @ weights + bias), where z is the value numbered `source`."""

    source: int
    weights: np.ndarray
    bias: np.ndarray
    activation: str = "linear"


@dataclass(frozen=True, eq=False)
class Join:
    """The sum or the element-wise product of equally wide values, or values side by side."""

    operation: Literal["add", "multiply", "concatenate"]
    sources: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """A feed-forward network, from `load_network` or a surrogate. `predict` evaluates it and `embed` puts it in Pyomo.

    inputs: the width of the input.
    outputs: its keys are the outputs' names. The first is the main one.
    """

    # Value 0 is the input, and value i is the result of nodes[i - 1], which uses only earlier values. `outputs` has
    # the number of each output's value.
    inputs: int
    nodes: tuple[Dense | Join, ...]
    outputs: Mapping[str, int]

    @cached_property
    def widths(self) -> list[int]:
        """The width of every value."""
        return [value.shape[1] for value in self.values(np.zeros((0, self.inputs)))]

    def until(self, output: str) -> "Network":
        """The network without the nodes that come after an output."""
        last = self.outputs[output]
        return Network(self.inputs, self.nodes[:last], {name: i for name, i in self.outputs.items() if i <= last})

    def values(self, x: np.ndarray, last: int | None = None) -> list[np.ndarray]:
        """Every value, or those up to the `last`, for a batch of inputs with one row each."""
        found = [x]
        for node in self.nodes[:last]:
            if isinstance(node, Dense):
                found.append(FUNCTIONS[node.activation](found[node.source] @ node.weights + node.bias))
            elif node.operation == "concatenate":
                found.append(np.hstack([found[i] for i in node.sources]))
            else:
                found.append(
                    reduce(np.add if node.operation == "add" else np.multiply, [found[i] for i in node.sources])
                )
        return found

    def predict(self, x: ArrayLike, output: str | None = None) -> np.ndarray:
        """The main output, or a named one, for one input or for a batch with one row each.

        Leading axes are a batch. A network with a single input also takes a number, or a flat list as a batch.
        The units are those that the network was trained in.
        """
        output = output_name(self, output)
        remedy = f"give {self.inputs} number{'s' * (self.inputs > 1)}, or rows of {self.inputs}"
        try:
            batch = np.atleast_1d(np.asarray(x, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"x is not a regular array of numbers; {remedy}") from None
        if self.inputs == 1 and batch.ndim == 1 and len(batch) != 1:
            batch = batch[:, None]
        if batch.shape[-1] != self.inputs:
            raise InputError(f"x has the shape {batch.shape}; {remedy}")
        result = self.values(batch.reshape(-1, self.inputs), self.outputs[output])[-1]
        return result.reshape(*batch.shape[:-1], result.shape[1])


def output_name(network: Network, name: str | None) -> str:
    """The name of an output that the network has. None stands for the main one."""
    if name is not None and name not in network.outputs:
        raise InputError(f'the network has no output "{name}"; {suggest(str(name), network.outputs)}')
    return next(iter(network.outputs)) if name is None else name
