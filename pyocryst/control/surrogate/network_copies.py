"""One output of a network at several samples of a horizon."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Param, Var, value

from pyocryst.control.horizon import Horizon
from pyocryst.networks.derivatives import DenseForm
from pyocryst.networks.embedding import embed, set_inputs
from pyocryst.networks.network import Dense, Network
from pyocryst.solvers.symbolic.dense_parts import Repeated
from pyocryst.solvers.symbolic.expressions import Expr

COMPLEMENTARITY = 1e-6
"""The most that the product of a ReLU's two sides may be. With zero, IPOPT has no interior and stalls."""


def weight_count(network: Network, output: str) -> int:
    """Of the layers up to an output."""
    return sum(node.weights.size for node in network.until(output).nodes if isinstance(node, Dense))


class Copies:
    """Fills each of the `blocks` with the network, and ties its inputs to that sample's `arguments`.

    The matrix formulation never reads the blocks. With `tangent`, they therefore only hold the network's tangent
    at the last solution, which takes no time to build and has the same optimum there.
    """

    def __init__(
        self,
        horizon: Horizon,
        blocks: Block,
        network: Network,
        output: str,
        arguments: Mapping[int, list[Expr]],
        tangent: bool = False,
    ) -> None:
        self._blocks, self._arguments, self._tangent = blocks, arguments, tangent
        self._form = form = DenseForm(network, output)
        columns, formulation = form.columns.tolist(), horizon.settings.network
        for block in blocks.values():
            if tangent:
                _add_tangent(block, network.inputs, columns, network.widths[network.outputs[output]])
            else:
                embed(block, form.network, output, formulation=formulation.replace("matrix", "reduced-space"))
        for bound in (p for block in blocks.values() for p in block.component_objects(Param)):
            if bound.local_name == "mpec_bound":
                bound.value = COMPLEMENTARITY
        self._inside = [list(block.component_data_objects((Var, Constraint))) for block in blocks.values()]
        """Each sample's own variables and rows, in the same order."""
        connections = Constraint(columns, list(blocks), rule=lambda _, i, k: blocks[k].inputs[i] == arguments[k][i])
        horizon.model.add_component(f"{blocks.local_name}_inputs", connections)
        inputs = [[block.inputs[i] for i in columns] for block in blocks.values()]
        if formulation == "matrix":
            outputs = [list(block.outputs.values()) for block in blocks.values()]
            horizon.repeated.append(Repeated(form, inputs, outputs, list(blocks.values()), not tangent))
        horizon.definitions[0].extend(connections.values())
        horizon.definitions[1].extend(variable for group in inputs for variable in group)

    def complete(self) -> None:
        """Give the blocks' variables the values that follow from the arguments."""
        points = np.array([[value(entry) for entry in self._arguments[k]] for k in self._blocks])
        if not self._tangent:
            for block, x in zip(self._blocks.values(), points, strict=True):
                set_inputs(block, x)
            return
        used = points[:, self._form.columns]
        planes = zip(points, used, self._form.value(used), self._form.jacobian(used), strict=True)
        for block, (x, at, y, slope) in zip(self._blocks.values(), planes, strict=True):
            given = (block.inputs, x), (block.outputs, y), (block.slope, slope), (block.level, y - at @ slope)
            for component, numbers in given:
                for member, number in zip(component.values(), numbers.ravel().tolist(), strict=True):
                    member.value = number

    def places(self) -> dict[int, tuple[int, Any]]:
        """By id, the sample of each variable and row, and its counterpart in the next."""
        return {
            id(data): (k, later)
            for k, (own, following) in enumerate(pairwise([*self._inside, [None] * len(self._inside[0])]))
            for data, later in zip(own, following, strict=True)
        }

    def magnitudes(self) -> dict[int, float]:
        """By id, the largest value that a variable has at any sample."""
        found: dict[int, float] = {}
        for alike in zip(*self._inside, strict=True):
            if alike[0].ctype is Var:
                found |= dict.fromkeys(map(id, alike), max(abs(member.value or 0.0) for member in alike) or 1.0)
        return found


def _add_tangent(block: Block, inputs: int, columns: list[int], outputs: int) -> None:
    block.inputs, block.outputs = Var(range(inputs), initialize=0.0), Var(range(outputs), initialize=0.0)
    block.slope = Param(columns, range(outputs), initialize=0.0, mutable=True)
    block.level = Param(range(outputs), initialize=0.0, mutable=True)
    block.result = Constraint(
        range(outputs), rule=lambda b, j: b.outputs[j] == b.level[j] + sum(b.slope[i, j] * b.inputs[i] for i in columns)
    )
