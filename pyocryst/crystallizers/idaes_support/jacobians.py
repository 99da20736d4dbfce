"""The Jacobian for IDAES's numerical diagnostics, where PyNumero's compiled library is not installed.

pip does not install that library, and IDAES has no hook for another source of derivatives. So the two names that
its `get_jacobian` uses are replaced. Where the library is present, it is still used.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from idaes.core.scaling import util as scaling
from idaes.core.util import scaling as legacy_scaling
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP
from pyomo.core import Block
from scipy import sparse

from pyocryst.solvers.optimization.nlp import Nlp, Scales
from pyocryst.solvers.symbolic.snapshot import Snapshot


class InProcessNlp:
    """The part of PyNumero's `PyomoNLP` that IDAES's diagnostics call, at the model's present values."""

    def __init__(self, model: Block) -> None:
        self._nlp = nlp = Nlp(Snapshot(model), curvature=False)
        unscaled = Scales(np.ones(len(nlp.variables)), np.ones(len(nlp.constraints)))
        self._jacobian = nlp.scaled.derivative("jac_g", x=nlp.read().x, p=nlp.parameters(unscaled))[1].tocsr()

    def evaluate_jacobian(self) -> sparse.coo_matrix:
        return sparse.coo_matrix(self._jacobian)

    def evaluate_jacobian_eq(self) -> sparse.coo_matrix:
        return sparse.coo_matrix(self._jacobian[self.get_constraint_indices(self.get_pyomo_equality_constraints())])

    def get_pyomo_variables(self) -> list[Any]:
        return list(self._nlp.variables)

    def get_pyomo_constraints(self) -> list[Any]:
        return list(self._nlp.constraints)

    def get_pyomo_equality_constraints(self) -> list[Any]:
        return [row for row in self._nlp.constraints if row.equality]

    def get_primal_indices(self, variables: Sequence[Any]) -> list[int]:
        return _positions(variables, self._nlp.variables)

    def get_constraint_indices(self, constraints: Sequence[Any]) -> list[int]:
        return _positions(constraints, self._nlp.constraints)

    def n_primals(self) -> int:
        return len(self._nlp.variables)

    def n_constraints(self) -> int:
        return len(self._nlp.constraints)


def _positions(wanted: Sequence[Any], members: Sequence[Any]) -> list[int]:
    position = {id(member): i for i, member in enumerate(members)}
    return [position[id(member)] for member in wanted]


def _nlp_of(model: Block) -> Any:
    return PyomoNLP(model) if AmplInterface.available() else InProcessNlp(model)


def stand_in_for_pynumero() -> None:
    """Let both of IDAES's `get_jacobian` functions fall back on the in-process derivatives."""
    for module in (scaling, legacy_scaling):
        module.AmplInterface = SimpleNamespace(available=lambda: True)
        module.PyomoNLP = _nlp_of
