"""Expressions of a DAE's instant that are not among its outputs, compiled to be evaluated at many points."""

from collections.abc import Sequence

import numpy as np

from pyocryst.solvers.calls import compile_call
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.snapshot import values_of
from pyocryst.solvers.symbolic.translate import Translator


class PointValues:
    """Evaluates expressions at the variables of a point. Constants are read from the model at every call."""

    def __init__(self, dae: Dae, expressions: Sequence[Expr]) -> None:
        translate = Translator(dae.overrides)
        results = translate.column(expressions)
        position = {id(member): i for i, member in enumerate(dae.states + dae.rates + dae.algebraics + dae.inputs)}
        varying = [leaf for leaf in translate.leaves if id(leaf) in position]
        self._constants = [leaf for leaf in translate.leaves if id(leaf) not in position]
        self._positions = np.array([position[id(leaf)] for leaf in varying], dtype=int)
        symbols = {"varying": translate.column(varying), "constants": translate.column(self._constants)}
        self._call = compile_call(symbols, {"results": results})

    def __call__(self, states: np.ndarray, unknowns: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """`unknowns` are the rates followed by the algebraic variables."""
        varying = np.concatenate([states, unknowns, inputs])[self._positions]
        return self._call(varying=varying, constants=values_of(self._constants))["results"]
