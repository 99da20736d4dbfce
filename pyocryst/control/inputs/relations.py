"""Equalities and inequalities between inputs."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pyocryst.chemistry.formula import Law
from pyocryst.errors import InputError, suggest, under

_COMPARISON = re.compile(r"(<=|>=|==|=|≤|≥)")


@dataclass(frozen=True)
class Relation:
    """residual(inputs, time) = 0 if it is an equality, and otherwise ≤ 0, for numbers or Pyomo expressions."""

    name: str
    residual: Callable[[Mapping[str, Any], Any], Any]
    is_equality: bool
    inputs: frozenset[str]
    """Those that it mentions."""


def written_relations(texts: Mapping[str, str], inputs: Collection[str] | None = None) -> list[Relation]:
    """From texts like "u + w = 1", by name. They may mention these `inputs`, or else any, and the time `t`."""
    found = []
    for name, text in texts.items():
        with under(f"relations.{name}"):
            found.append(_parsed(name, text, inputs))
    return found


def _parsed(name: str, text: str, inputs: Collection[str] | None) -> Relation:
    parts = _COMPARISON.split(text) if isinstance(text, str) else []
    if len(parts) != 3:
        raise InputError(f'{text!r} is no relation; join two formulas by one =, <= or >=, as in "u + w = 1"')
    left, comparison, right = parts
    if comparison in (">=", "≥"):
        left, right = right, left
    words = set(re.findall(r"\w+", text)) - {"pi"}
    smaller, larger = Law(left, words), Law(right, words)
    mentioned = smaller.names | larger.names
    if inputs is not None and (unknown := mentioned - {*inputs, "t"}):
        raise InputError(f'"{min(unknown)}" is no input; {suggest(min(unknown), inputs)}')

    def residual(values: Mapping[str, Any], time: Any) -> Any:
        known = {"t": time, **values}
        return smaller(known) - larger(known)

    return Relation(name, residual, comparison in ("=", "=="), frozenset(mentioned))
