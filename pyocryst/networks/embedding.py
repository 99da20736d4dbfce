"""A network inside a Pyomo model, through OMLT."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core
from numpy.typing import ArrayLike
from omlt import OmltBlock
from omlt.neuralnet import FullSpaceNNFormulation, NetworkDefinition, ReducedSpaceNNFormulation
from omlt.neuralnet.activations import ComplementarityReLUActivation
from omlt.neuralnet.activations.smooth import smooth_monotonic_activation_constraint
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.core import Block, Constraint, Var, value

from pyocryst.errors import InputError, suggest
from pyocryst.networks.activations import FUNCTIONS
from pyocryst.networks.derivatives import needed
from pyocryst.networks.network import Dense, Network, output_name

_EXPRESSIONS = {name: partial(f.expression, pyomo.core) for name, f in FUNCTIONS.items() if f.expression}
FORMULATIONS = ("reduced-space", "full-space", "complementarity")


def _formulation(definition: NetworkDefinition, name: str) -> Any:
    if name == "reduced-space":
        return ReducedSpaceNNFormulation(definition, _EXPRESSIONS)
    # OMLT's bounds assume a monotonic activation, but there are none to pass on: the inputs are unbounded.
    rows: dict[str, Any] = {
        key: partial(smooth_monotonic_activation_constraint, fcn=f) for key, f in _EXPRESSIONS.items()
    }
    if name == "complementarity":
        rows["relu"] = ComplementarityReLUActivation()
    return FullSpaceNNFormulation(definition, activation_constraints=rows)


def embed(
    block: Block,
    network: Network,
    output: str | None = None,
    *,
    start: ArrayLike = 0.0,
    formulation: str = "reduced-space",
) -> None:
    """Give a block the variables `inputs[i]` and `outputs[j]`, related by the network's main or a named output.

    Each run of dense layers is an OMLT block, `block.part[n]`; skip connections and gates join them. In
    "reduced-space" the layers are expressions, in "full-space" variables, and "complementarity" is full space with
    each ReLU as a complementarity condition. Every variable starts at its value for the input `start`: one number
    for each input, or one for all. The variables have no Pyomo units; they are in those of the network.
    """
    output = output_name(network, output)
    if formulation not in FORMULATIONS:
        raise InputError(f'formulation: "{formulation}" is unknown; {suggest(formulation, FORMULATIONS)}')
    try:
        start = np.broadcast_to(np.asarray(start, dtype=float), (1, network.inputs))
    except (TypeError, ValueError):
        raise InputError(f"start: it does not fit the network; give one number, or {network.inputs} of them") from None
    network = network.until(output)
    masks, last = needed(network, output), network.outputs[output]
    chains = _chains(network, masks, last)
    block.inputs, block.outputs = Var(range(network.inputs)), Var(range(network.widths[last]))
    block.part = OmltBlock(list(chains))
    block.link = Constraint([(end, i) for end, chain in chains.items() for i in range(len(chain.columns))])
    values: dict[int, list[Any]] = {0: list(block.inputs.values())}
    for i, node in enumerate(network.nodes, 1):
        if i in chains:
            chain, part = chains[i], block.part[i]
            with np.errstate(invalid="ignore"):  # OMLT multiplies infinite bounds by weights that may be zero
                part.build_formulation(_formulation(chain.definition(), formulation))
            for j, column in enumerate(chain.columns):
                block.link[i, j] = part.inputs[j] == values[chain.source][column]
            values[i] = _spread(list(part.outputs.values()), masks[i])
        elif not isinstance(node, Dense) and masks[i].any():
            parts = [values.get(source, [0.0] * network.widths[source]) for source in node.sources]
            values[i] = node.apply([np.fromiter(part, object) for part in parts]).tolist()
        elif isinstance(node, Dense) and not masks[node.source].any():
            values[i] = network.values(np.zeros((1, network.inputs)))[i][0].tolist()
    block.result = Constraint(block.outputs.index_set(), rule=lambda b, j: b.outputs[j] == values[last][j])
    block.wiring = _Wiring(network, last, chains, formulation != "reduced-space")
    set_inputs(block, start)


def set_inputs(block: Block, x: ArrayLike) -> None:
    """Set an embedded network's inputs, and all its other variables by a forward pass."""
    wiring = block.wiring
    values = [v[0] for v in wiring.network.values(np.broadcast_to(x, (1, wiring.network.inputs)).astype(float))]
    given = [(block.inputs, values[0]), (block.outputs, values[wiring.last])]
    for end, chain in wiring.chains.items():
        part, entering, leaving = block.part[end], values[chain.source][chain.columns], values[end][chain.masks[-1]]
        given += [(part.inputs, entering), (part.scaled_inputs, entering)]
        given += [(part.outputs, leaving), (part.scaled_outputs, leaving)]
        if wiring.full:
            given += _layer_values(part, chain, entering)
    for variable, numbers in given:
        for member, number in zip(variable.values(), numbers.tolist(), strict=True):
            if not member.fixed:
                member.set_value(number, skip_validation=True)
    for end in wiring.chains if wiring.full else ():
        for layer in block.part[end].layer.values():
            for condition in getattr(layer, "_complementarity", {}).values():  # each has a copy of one of its sides
                condition.v.set_value(value(condition.ve.expr.args[1]), skip_validation=True)


def _layer_values(part: Block, chain: "_Chain", z: np.ndarray) -> list[tuple[Var, np.ndarray]]:
    """The variables of a chain's layers in full space, with their values for its input."""
    first, *layers = part.layer.values()
    found = [(first.z, z)]
    for layer, node in zip(layers, chain.in_use(), strict=True):
        inner = z @ node.weights + node.bias
        z = FUNCTIONS[node.activation].value(inner)
        found += [(layer.zhat, inner), (layer.z, z)]
    return found


@dataclass(frozen=True, eq=False)
class _Chain:
    """Dense layers in a row, from the value `source`. `masks` mark the entries in use, the source's first."""

    source: int
    layers: list[Dense]
    masks: list[np.ndarray]

    @property
    def columns(self) -> np.ndarray:
        return np.flatnonzero(self.masks[0])

    def in_use(self) -> list[Dense]:
        """The layers without their unused entries."""
        return [
            replace(node, weights=node.weights[rows][:, columns], bias=node.bias[columns])
            for node, (rows, columns) in zip(self.layers, pairwise(self.masks), strict=True)
        ]

    def definition(self) -> NetworkDefinition:
        definition, before = NetworkDefinition(), InputLayer([len(self.columns)])
        definition.add_layer(before)
        for node in self.in_use():
            sizes = ([size] for size in node.weights.shape)
            layer = DenseLayer(*sizes, node.weights, node.bias, activation=node.activation)
            definition.add_layer(layer)
            definition.add_edge(before, layer)
            before = layer
        return definition


@dataclass(frozen=True, eq=False)
class _Wiring:
    network: Network
    last: int
    chains: dict[int, _Chain]
    full: bool

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Wiring":
        return self


def _chains(network: Network, masks: list[np.ndarray], last: int) -> dict[int, _Chain]:
    """By the number of its result. A chain goes on while nothing else uses a layer's value."""
    nodes = {i: node for i, node in enumerate(network.nodes, 1) if masks[i].any()}
    users = Counter(s for node in nodes.values() for s in node.sources)
    chains: dict[int, _Chain] = {}
    for i, node in nodes.items():
        if not isinstance(node, Dense) or not masks[node.source].any():
            continue
        if node.source in chains and users[node.source] == 1 and node.source != last:
            before = chains.pop(node.source)
            chains[i] = _Chain(before.source, [*before.layers, node], [*before.masks, masks[i]])
        else:
            used = np.asarray(node.weights[:, masks[i]].any(axis=1))
            chains[i] = _Chain(node.source, [node], [used if used.any() else masks[node.source], masks[i]])
    return chains


def _spread(entries: list[Any], mask: np.ndarray) -> list[Any]:
    """The entries at the marked places, and zeros where nothing will look."""
    remaining = iter(entries)
    return [next(remaining) if used else 0.0 for used in mask]
