"""Blocks over time whose equations concern the slurry in one holder: a block with carried variables, or a port."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.core import Block

Writer = Callable[[Any, Any, float, Block], None]
"""Writes one instant: it takes the unit, the holder, the time and that instant's block."""


def unit_of(block: Any) -> Any:
    """The unit that a component belongs to. Rules find it this way, so that they still work in a clone."""
    while not hasattr(block, "slurries"):
        block = block.parent_block()
    return block


def member_of(variable: Any, t: float, key: int) -> Any:
    """A variable at one time. The key counts only if it has a second index."""
    return variable[t, key] if variable.dim() > 1 else variable[t]


def add_instants(owner: Block, name: str, holder: Any, write: Writer) -> Block:
    """Add a block over time. Discretising, also in a clone, writes the new instants.

    The block keeps its holder as `holder[0]`, where a clone finds its own copy.
    """
    block = Block(unit_of(owner).time, rule=partial(_write, write))
    block.holder = (holder,)  # in a tuple, or Pyomo would take it for a new component
    owner.add_component(name, block)
    return block


def _write(write: Writer, instant: Block, t: float) -> None:
    write(unit_of(instant), instant.parent_component().holder[0], t, instant)
