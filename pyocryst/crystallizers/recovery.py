"""The yield: the share of the dissolved solute supplied that has left the solution."""

from typing import Any

from pyomo.network import Port

from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.properties import bare
from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr


def process_yield(unit: Any, t: float) -> Expr:
    """That of a batch so far, or else the present one of the whole flowsheet that a unit is joined to."""
    if hasattr(unit, "batch_yield"):
        return unit.batch_yield(t)
    fed = lost = 0
    for other in _joined_to(unit):
        if hasattr(other, "batch_yield"):
            return other.batch_yield(t)  # nothing leaves the vessel that collects the product
        for port in other.component_objects(Port, descend_into=False):
            is_open, is_inlet = not _arcs(port), port.local_name in other.inlets
            if (is_open and is_inlet) or not other.inlets:
                fed += _dissolved(other, port, t)
            if is_open and not is_inlet:
                lost += _dissolved(other, port, t)
    return (fed - lost) / nonzero(fed)


def _dissolved(unit: Any, port: Port, t: float) -> Expr:
    """kg/s of solute in solution."""
    liquor = unit.state(port, t).liquor
    return bare(port.flow[t]) * liquor.density * liquor.c


def _arcs(port: Port) -> list[Any]:
    """Expanding an Arc deactivates it, but it still joins its ports."""
    return [arc for arc in port.arcs() if arc.active or arc.expanded_block is not None]


def _joined_to(unit: Any) -> list[Any]:
    """The pyocryst units that Arcs lead to from one, also by way of other units."""
    found = [unit]
    for block in found:
        for port in block.component_objects(Port, descend_into=False):
            if not hasattr(block, "slurries") and not _arcs(port):
                raise InputError(f"yield: slurry passes {port.name}, which is open; write the yield from the streams")
            for other in (end.parent_block() for arc in _arcs(port) for end in arc.ports):
                if not any(other is known for known in found):
                    found.append(other)
    return [block for block in found if hasattr(block, "slurries")]
