"""The yield: the share of the dissolved solute supplied that has left the solution."""

from typing import Any

from pyomo.network import Port

from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.first_solve.connections import inlets_of, is_native, is_slurry_state, ports_of, state_behind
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
        if not is_native(other):
            entering, leaving = _across_stock_unit(other, t)
            fed, lost = fed + entering, lost + leaving
            continue
        for port in other.component_objects(Port, descend_into=False):
            is_open, is_inlet = not _arcs(port), port.local_name in other.inlets
            if (is_open and is_inlet) or not other.inlets:
                fed += _dissolved(other, port, t)
            if is_open and not is_inlet:
                lost += _dissolved(other, port, t)
    return (fed - lost) / nonzero(fed)


def _across_stock_unit(unit: Any, t: float) -> tuple[Expr, Expr]:
    """The kg/s of dissolved solute that enter and leave the flowsheet's slurry at one of IDAES's units."""
    ports = [port for port in ports_of(unit) if is_slurry_state(state_behind(port))]
    fed = lost = 0
    for port in ports:
        state, arcs = state_behind(port).parent_component()[t], _arcs(port)
        if arcs and len(ports) == 1:  # a Feed, a Product or a translator
            supplies = arcs[0].source is port
        elif not arcs and len(ports) > 1:
            supplies = any(port is inlet for inlet in inlets_of(unit))
        else:
            continue
        dissolved = bare(state.flow) * state.slurry().liquor.density * state.c
        if supplies:
            fed += dissolved
        else:
            lost += dissolved
    return fed, lost


def _dissolved(unit: Any, port: Port, t: float) -> Expr:
    """kg/s of solute in solution."""
    liquor = unit.state(port, t).liquor
    return bare(port.flow[t]) * liquor.density * liquor.c


def _arcs(port: Port) -> list[Any]:
    """Expanding an Arc deactivates it, but it still joins its ports."""
    present = [arc for arc in port.arcs() if arc is not None and arc.parent_block() is not None]  # not deleted
    return [arc for arc in present if arc.active or arc.expanded_block is not None]


def _joined_to(unit: Any) -> list[Any]:
    """The blocks that Arcs lead to from a unit, also by way of other units."""
    found = [unit]
    for block in found:
        for port in block.component_objects(Port, descend_into=False):
            if not is_native(block) and state_behind(port) is None and not _arcs(port):
                raise InputError(f"yield: slurry passes {port.name}, which is open; write the yield from the streams")
            for other in (end.parent_block() for arc in _arcs(port) for end in arc.ports):
                if not any(other is known for known in found):
                    found.append(other)
    return found
