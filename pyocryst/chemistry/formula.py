"""Kinetic laws, written as formulas or as plain functions. A formula is parsed, never run as Python."""

import ast
import inspect
import math
import operator
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from pyomo.common.errors import PyomoException

from pyocryst.chemistry import functions
from pyocryst.errors import InputError, suggest

LawSource: TypeAlias = str | float | Callable[..., Any]
"""A formula, a constant, or a function whose argument names say what it depends on."""

MAX_LENGTH = 2000
MAX_DEPTH = 100
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(functions, name)) for name in ("exp", "log", "log10", "tanh", "sin", "cos")},
    "sqrt": (1, lambda x: functions.power(x, 0.5)),
    "abs": (1, abs),
    "max": (2, functions.maximum),
    "min": (2, functions.minimum),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: functions.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TYPESET = str.maketrans("−–×·", "--**")  # as pasted from a paper
_Term: TypeAlias = Callable[[Mapping[str, Any]], Any]


class Law:
    """A function of named quantities, which may be numbers, arrays or Pyomo expressions."""

    def __init__(self, source: LawSource, known: Collection[str]) -> None:
        self._known = known
        self.names: set[str] = set()
        """The quantities that the law depends on."""
        if callable(source):
            arguments = inspect.signature(source).parameters
            names = [name for name, given in arguments.items() if name in known or given.default is given.empty]
            terms = {name: self._name(name) for name in names}
            self._term: _Term = lambda values: _call(source, {name: term(values) for name, term in terms.items()})
        else:
            self._text = " ".join(str(source).translate(_TYPESET).split())
            self._term = self._parse(_tree(self._text), MAX_DEPTH)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            try:
                return self._term(values)
            except ArithmeticError:
                raise InputError("the formula divides by zero or overflows; correct it") from None

    def _name(self, name: str) -> _Term:
        if name not in self._known:
            raise InputError(f'unknown name "{name}"; add it to parameters, or {suggest(name, self._known)}')
        self.names.add(name)
        return operator.itemgetter(name)

    def _parse(self, node: ast.expr, depth: int) -> _Term:
        if depth == 0:
            raise InputError(f"the formula nests deeper than {MAX_DEPTH} operations; simplify it")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if not abs(number) < 1e300:
                    raise InputError("a number in the formula is too large; use a finite one")
                return lambda _: float(number)
            case ast.Name(id="pi") if "pi" not in self._known:
                return lambda _: math.pi
            case ast.Name(id=name):
                # Python's parser folds look-alikes, such as the micro sign into Greek mu.
                alike = (known for known in self._known if unicodedata.normalize("NFKC", known) == name)
                return self._name(name if name in self._known else next(alike, name))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError('"^" is not a power; write "**"')
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                apply, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                apply, operands = _OPERATORS[type(op)], [operand]
            case ast.Call(ast.Name(id=name), operands, []):
                if name not in FUNCTIONS:
                    raise InputError(f'unknown function "{name}"; {suggest(name, FUNCTIONS)}')
                arity, apply = FUNCTIONS[name]
                if len(operands) != arity:
                    raise InputError(f"{name} takes {arity} argument(s), not {len(operands)}; correct the call")
            case _:
                part = ast.get_source_segment(self._text, node) or self._text
                raise InputError(
                    f'"{part[:60]}" is not allowed in a formula; use numbers (with a decimal '
                    f"point), names, + - * / ** and {', '.join(FUNCTIONS)}"
                )
        terms = [self._parse(operand, depth - 1) for operand in operands]
        return lambda values: apply(*[term(values) for term in terms])


def _call(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """A user's function. Pyomo's exp and its kin take no arrays, so it may have to go through those one by one."""
    try:
        if not any(isinstance(argument, np.ndarray) for argument in arguments.values()):
            return function(**arguments)
        with suppress(TypeError, ValueError):
            if (result := function(**arguments)) is not NotImplemented:
                return result
        return np.vectorize(partial(_number, function), otypes=[float])(**arguments)
    except (TypeError, ValueError, PyomoException) as error:
        name = f"{getattr(function, '__name__', 'function')}({', '.join(arguments)})"
        raise InputError(
            f"the law {name} fails with {type(error).__name__}: {textwrap.shorten(str(error), 100)}; it must take "
            "numbers and Pyomo expressions, so use exp and log of pyomo.environ, and no if, min or max"
        ) from error


def _number(function: Callable[..., Any], /, **arguments: float) -> float:
    """One value, or NaN out of range: Monte Carlo takes bounds far beyond the sizes present."""
    try:
        return function(**arguments)
    except (ArithmeticError, ValueError):
        return math.nan


def _tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters; shorten it")
    if "#" in text:  # Python's parser would drop the rest
        raise InputError('"#" is not allowed in a formula; put the comment after the closing quote')
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f'"{text[:60]}" is not a formula; check its brackets and operators') from None
