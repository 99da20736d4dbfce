"""Checks on the fields of settings objects. A message starts with the field, so that callers can place it."""

import math
from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral, Real

from pyocryst.errors import InputError, suggest


def finite(owner: object, *names: str) -> None:
    """Each named field is a finite number."""
    for name in names:
        value = getattr(owner, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name}: {value!r} is not a finite number; give one")


def positive(owner: object, *names: str, or_zero: bool = False) -> None:
    """Each named field is above zero, or is None."""
    for name in names:
        value = getattr(owner, name)
        if value is not None:
            finite(owner, name)
            if value < 0 or (value == 0 and not or_zero):
                remedy = "zero or more" if or_zero else "a value above zero"
                raise InputError(f"{name}: {value:g} is impossible; use {remedy}")


def count(owner: object, name: str, least: int, most: int) -> None:
    """The field is a whole number in a range."""
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: {value!r} is out of range; use a whole number from {least} to {most:,}")


def one_of(owner: object, name: str, choices: tuple[str, ...]) -> None:
    """The field is one of the choices."""
    value = getattr(owner, name)
    if value not in choices:
        raise InputError(f'{name}: "{value}" is unknown; {suggest(str(value), choices)}')


def instance(name: str, value: object, kind: type, example: str) -> None:
    """The value is an object of a class, and not the class itself or its name."""
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else f"{value!r:.60}"
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise InputError(f"{name}: {given} is not {article} {kind.__name__}; use {example}")


def fractions(name: str, values: Iterable[float]) -> None:
    """Each value is a share of a whole."""
    for value in values:
        if not 0 <= value <= 1:
            raise InputError(f"{name}: {value:g} is not a share of the whole; use 0 to 1")


def rising(name: str, sizes: Iterable[float]) -> None:
    """The sizes can be the edges of classes."""
    edges = list(sizes)
    if len(edges) < 2 or not all(0 <= low < high < math.inf for low, high in pairwise(edges)):
        raise InputError(f"{name}: these are not the edges of classes; give two or more rising sizes, from 0 up")
