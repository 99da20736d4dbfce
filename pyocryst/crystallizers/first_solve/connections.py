"""The units of a flowsheet that handle slurry or are joined to one that does, and the Arcs between them."""

from dataclasses import dataclass
from typing import Any

from idaes.core import StateBlockData, UnitModelBlockData
from pyomo.core import Block
from pyomo.core.base.component import ComponentData
from pyomo.network import Arc, Port

from pyocryst.errors import InputError


def is_native(block: Any) -> bool:
    """Whether a block is one of pyocryst's own units."""
    return hasattr(type(block), "slurries")


def is_slurry_state(block: Any) -> bool:
    """Whether a block is a state block of SlurryProperties."""
    return getattr(type(block), "IS_SLURRY_STATE", False)


def state_behind(port: Any) -> Any:
    """The IDAES state block of a port at its first time, or None if it has none."""
    first = next(port.iter_vars(), None)
    block = first.parent_block() if isinstance(first, ComponentData) else None
    return block if isinstance(block, StateBlockData) else None


def state_blocks(unit: Any) -> list[Any]:
    """All state blocks of an IDAES unit, at all times."""
    return [block for block in unit.block_data_objects() if isinstance(block, StateBlockData)]


def ports_of(unit: Any) -> list[Any]:
    """A unit's ports, in the order of their declaration."""
    return list(unit.component_data_objects(Port, descend_into=False))


def inlets_of(unit: Any) -> list[Any]:
    """The ports whose values a unit takes as given. The one port of IDAES's Feed counts, too."""
    if is_native(unit):
        return [unit.component(name) for name in unit.inlets]
    ports = ports_of(unit)
    defined = [port for port in ports if (state := state_behind(port)) is not None and state.config.defined_state]
    return [port for port in defined if len(ports) == 1 or port.local_name != "outlet"]


@dataclass(frozen=True)
class Connections:
    """The part of a model that `initialize` solves.

    Attributes:
        native: pyocryst's own units.
        stock: Other IDAES units, which use SlurryProperties or are joined to the rest by Arcs.
        arcs: The Arcs with an end at any of these.
    """

    native: list[Any]
    stock: list[Any]
    arcs: list[Any]

    @property
    def units(self) -> list[Any]:
        return self.native + self.stock

    @property
    def time(self) -> Any:
        return self.units[0].flowsheet().time

    def open_inlets(self) -> list[Any]:
        """The inlets that none of the Arcs leads to."""
        fed = {id(arc.destination) for arc in self.arcs}
        return [port for unit in self.units for port in inlets_of(unit) if id(port) not in fed]


def connections_of(model: Block) -> Connections:
    """Find the units and Arcs, and refuse an Arc that cannot carry slurry."""
    blocks = list(model.block_data_objects(active=True))
    arcs = [arc for arc in model.component_data_objects(Arc) if arc.active or arc.expanded_block is not None]
    check_arcs(model)
    native = [block for block in blocks if is_native(block)]
    others = [block for block in blocks if _is_outermost_unit(block, model) and not is_native(block)]
    reached = {id(unit) for unit in native}
    reached |= {id(unit) for unit in others if any(map(is_slurry_state, state_blocks(unit)))}
    if not reached:
        raise InputError(f"{model.name} holds no pyocryst unit; add one before initialising")
    unit_ids = reached | {id(unit) for unit in others}
    while True:
        joined = [arc for arc in arcs if reached & _ends(arc)]
        further = {end for arc in joined for end in _ends(arc)} & unit_ids - reached
        if not further:
            break
        reached |= further
    for arc in joined:
        if not arc.directed:
            raise InputError(f"{arc.name} has no direction; give it source= and destination=, or directed=True")
    return Connections(native, [unit for unit in others if id(unit) in reached], joined)


def _is_outermost_unit(block: Any, model: Block) -> bool:
    inside_another = block is not model and isinstance(block.parent_block(), UnitModelBlockData)
    return isinstance(block, UnitModelBlockData) and not inside_another


def _ends(arc: Any) -> set[int]:
    return {id(port.parent_block()) for port in arc.ports}


def check_arcs(model: Block) -> None:
    """Refuse an Arc from or to slurry whose two ports do not describe the same thing."""
    for arc in model.component_data_objects(Arc):
        if arc.active or arc.expanded_block is not None:
            _check_arc(arc)


def _check_arc(arc: Any) -> None:
    first, second = arc.ports
    methods = [method for method in map(_method_at, arc.ports) if method is not None]
    if len(methods) == 2 and methods[0] != methods[1]:
        raise InputError(f"{arc.name} joins different population balance methods; give both units the same one")
    sizes = [{name: len(members) for name, members in port.vars.items() if members is not None} for port in arc.ports]
    if not methods or sizes[0] == sizes[1]:
        return
    if len(methods) == 2:
        remedy = "give both units materials with the same antisolvent, impurity and forms"
    else:
        remedy = (
            "build the other unit with property_package=SlurryProperties(material=, pbe=), "
            "or put a SlurryTranslator between the two"
        )
    raise InputError(
        f"{arc.name} joins ports that do not match: {first.name} carries {', '.join(first.vars)}, and "
        f"{second.name} carries {', '.join(second.vars)}; {remedy}"
    )


def _method_at(port: Any) -> Any:
    """The population balance method of a port that carries slurry."""
    if is_native(port.parent_block()):
        return port.parent_block().config.pbe
    state = state_behind(port)
    return state.params.config.pbe if is_slurry_state(state) else None
