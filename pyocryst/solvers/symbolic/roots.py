"""Solving a square system of algebraic equations: by Newton's method, and by IPOPT where that fails."""

from contextlib import suppress
from functools import cached_property

import casadi as ca
import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.calls import QUIET, Call, compile_call, silenced


class Roots:
    """Solves `g(z, p) = 0` for z."""

    def __init__(self, g: ca.SX, z: ca.SX, p: ca.SX) -> None:
        s, r = ca.SX.sym("s", z.numel()), ca.SX.sym("r", z.numel())
        norms = ca.densify(ca.sum2(ca.fabs(ca.jacobian(g, z) @ ca.diag(s))))
        self._norms = compile_call({"z": z, "p": p, "s": s}, {"norms": norms})
        self._residuals = compile_call({"z": z, "p": p}, {"g": ca.densify(g)})
        self._problem = {"x": z, "p": ca.vertcat(p, s, r), "g": r * ca.substitute(g, z, s * z)}

    def row_factors(self, z: np.ndarray, p: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Factors that turn each residual into an error relative to the `sizes` of the unknowns."""
        norms = self._norms(z=z, p=p, s=np.fmax(sizes, np.abs(z)))["norms"]
        return 1 / np.where(np.isfinite(norms) & (norms > 0), norms, 1.0)

    def __call__(self, guess: np.ndarray, p: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The root near a guess."""
        sizes = np.fmax(sizes, np.abs(guess))
        # The second round serves a guess that is orders of magnitude off, or where the Jacobian is singular.
        for start, s in ((guess, sizes), (guess + 1e-3 * np.fmax(sizes, 1.0), np.fmax(sizes, 1.0))):
            arguments = {"x0": start / s, "p": np.concatenate([p, s, self.row_factors(start, p, s)])}
            for method in ("_newton", "_ipopt"):
                with suppress(RuntimeError), silenced():
                    z = getattr(self, method)(**arguments)["x"] * s
                    # The solvers' own verdicts will not do: Newton's takes a NaN residual for a small one.
                    errors = self._residuals(z=z, p=p)["g"] * self.row_factors(z, p, s)
                    if np.all(np.abs(errors) <= 1e-9):
                        return z
        raise ComputationError("the algebraic equations have no solution nearby; initialise their variables")

    @cached_property
    def newton(self) -> ca.Function:
        """From z/s, and p with the scales s and the row factors, to the root over s."""
        options = {**QUIET, "error_on_fail": False, "abstol": 1e-14, "max_iter": 50}
        return ca.rootfinder("newton", "newton", self._problem, options)

    @cached_property
    def _newton(self) -> Call:
        return Call(self.newton)

    @cached_property
    def _ipopt(self) -> Call:
        options = {**QUIET, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12, "max_iter": 300}}
        call = Call(ca.nlpsol("ipopt", "ipopt", self._problem, options))
        call.bind(lbx=-np.inf, ubx=np.inf)
        return call
