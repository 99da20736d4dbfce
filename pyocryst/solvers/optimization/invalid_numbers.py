"""Finding what is NaN or infinite, where IPOPT says only that something is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyocryst.solvers.optimization.scaled_nlp import Scaled

_REMEDY = "start its variables elsewhere, or bound them away from there"


def locate_invalid(scaled: Scaled, x: np.ndarray, p: np.ndarray, variables: Sequence[Any], rows: Sequence[Any]) -> str:
    """Words to follow IPOPT's status, for the scaled point `x`. There are none if all is finite there."""
    (objective, gradient), (values, jacobian) = scaled.gradient(x, p), scaled.derivative("jac_g", x=x, p=p)
    if (invalid := ~np.isfinite(values)).any():
        return f": {rows[int(np.argmax(invalid))].name} is undefined or overflows; {_REMEDY}"
    if not np.isfinite(objective):
        return f": the objective is undefined or overflows; {_REMEDY}"
    slopes = jacobian.tocoo()
    if (invalid := ~np.isfinite(slopes.data)).any():
        first = np.argmax(invalid)
        row, variable = rows[slopes.row.item(first)], variables[slopes.col.item(first)]
        return f": {row.name} has no finite derivative by {variable.name}; {_REMEDY}"
    if (invalid := ~np.isfinite(gradient)).any():
        return f": the objective has no finite derivative by {variables[int(np.argmax(invalid))].name}; {_REMEDY}"
    hessian = scaled.derivative("hess_lag", x=x, p=p, lam_f=1.0, lam_g=1.0)[1].tocoo()
    if (invalid := ~np.isfinite(hessian.data)).any():
        name = variables[hessian.col.item(np.argmax(invalid))].name
        return f": a second derivative by {name} is not finite; start it elsewhere, or bound it away from there"
    return ""
