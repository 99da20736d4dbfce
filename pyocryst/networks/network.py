"""A feed-forward network in normal form: dense layers, and joins between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyocryst.errors import InputError, suggest
from pyocryst.networks.activations import FUNCTIONS


@dataclass(frozen=True, eq=False)
class Dense:
    """activation(z @ weights + bias), where z is the value numbered `source`."""

    source: int
    weights: np.ndarray
    bias: np.ndarray
    activation: str = "linear"

    @property
    def sources(self) -> tuple[int, ...]:
        """As a join's."""
        return (self.source,)

    def apply(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The result, from the value of its one source."""
        return FUNCTIONS[self.activation].value(parts[0] @ self.weights + self.bias)


@dataclass(frozen=True, eq=False)
class Join:
    """The sum or the element-wise product of equally wide values, or values side by side."""

    operation: Literal["add", "multiply", "concatenate"]
    sources: tuple[int, ...]

    def apply(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The result, from the sources' values along their last axis. They may hold numbers or Pyomo expressions."""
        if self.operation == "concatenate":
            return np.concatenate(parts, axis=-1)
        return reduce(np.add if self.operation == "add" else np.multiply, parts)

    def split(self, whole: np.ndarray, widths: Sequence[int]) -> list[np.ndarray]:
        """What belongs to each source, along the last axis. `widths` are those of all the network's values."""
        if self.operation != "concatenate":
            return [whole] * len(self.sources)
        return [whole[..., a:b] for a, b in pairwise(accumulate((widths[i] for i in self.sources), initial=0))]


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
            found.append(node.apply([found[i] for i in node.sources]))
        return found

    def predict(self, x: ArrayLike, output: str | None = None) -> np.ndarray:
        """The main output, or a named one, for one input or for a batch with one row each.

        Leading axes are a batch. A network with a single input also takes a number, or a flat list as a batch.
        The units are those that the network was trained in.
        """
        output = output_name(self, output)
        remedy = f"give {self.inputs} number{'s' if self.inputs > 1 else ''}, or rows of {self.inputs}"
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


class Builder:
    """A network's nodes in the making. Each method adds one, and returns the number of its value."""

    def __init__(self, nodes: Sequence[Dense | Join] = ()) -> None:
        self.nodes = list(nodes)

    def add(self, node: Dense | Join) -> int:
        """Any node."""
        self.nodes.append(node)
        return len(self.nodes)

    def dense(self, source: int, weights: np.ndarray, bias: ArrayLike = 0.0, activation: str = "linear") -> int:
        """activation(source @ weights + bias)."""
        bias = np.zeros(weights.shape[1]) + np.asarray(bias)
        return self.add(Dense(source, np.ascontiguousarray(weights), bias, activation))

    def join(self, operation: Literal["add", "multiply", "concatenate"], *sources: int) -> int:
        """A single value is left as it is."""
        return self.add(Join(operation, sources)) if len(sources) > 1 else sources[0]


def output_name(network: Network, name: str | None) -> str:
    """The name of an output that the network has. None stands for the main one."""
    if name is not None and name not in network.outputs:
        raise InputError(f'the network has no output "{name}"; {suggest(str(name), network.outputs)}')
    return next(iter(network.outputs)) if name is None else name
