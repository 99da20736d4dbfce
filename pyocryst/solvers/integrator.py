"""Integrating a Pyomo DAE with SUNDIALS: CVODES when it reduces to an ODE, IDAS when not."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.solvers.calls import Call, compile_call, interruptible
from pyocryst.solvers.dae import Dae
from pyocryst.solvers.elimination import eliminate
from pyocryst.solvers.snapshot import values_of
from pyocryst.solvers.translate import pick

_QUIET = {"show_eval_warnings": False, "print_time": False}


@dataclass(frozen=True)
class Point:
    """A consistent point of a DAE. `unknowns` are the rates followed by the algebraic variables."""

    states: np.ndarray
    unknowns: np.ndarray
    outputs: np.ndarray


class Integrator:
    """Advances a DAE under constant inputs. Constants are read from the model at every call."""

    def __init__(self, dae: Dae, tolerance: float = 1e-9) -> None:
        self.dae, self._tolerance = dae, tolerance
        symbols, members = dae.translate.column, dae.rates + dae.algebraics
        unknowns = symbols(members)
        found = eliminate(dae.residuals, unknowns)
        self._implicit = np.setdiff1d(np.arange(len(members)), found.unknowns)
        rows = np.setdiff1d(np.arange(len(dae.equations)), found.rows)
        self._x, self._z = symbols(dae.states), pick(unknowns, self._implicit)
        self._p = symbols(dae.inputs + dae.constants)
        everything, self._g, outputs = found.apply(unknowns, pick(dae.residuals, rows), symbols(dae.outputs))
        self._f = pick(everything, range(len(dae.states)))
        arguments = {"x": self._x, "z": self._z, "p": self._p}
        self._evaluate = compile_call(arguments, {"unknowns": everything, "outputs": outputs})
        self._guess = dae.guesses([members[i] for i in self._implicit])
        self._nominal = dae.nominal(dae.states + [members[i] for i in self._implicit])
        self._largest = np.zeros_like(self._nominal)

    def point(self, states: np.ndarray, inputs: np.ndarray, near: Point | None = None) -> Point:
        """Solve the algebraic equations at these states, starting from those of a point `near` by."""
        p = self._parameters(inputs)
        return self._point(states, self._consistent(states, p, near), p)

    def advance(self, start: Point, inputs: np.ndarray, duration: float) -> Point:
        """The point `duration` later."""
        p = self._parameters(inputs)
        x, z = start.states, self._consistent(start.states, p, start)
        if not x.size:
            return self._point(x, z, p)
        sx, sz, r = self._scales(x, z, p)
        try:
            with interruptible(), redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
                out = self._sundials(x0=x / sx, z0=z / sz, p=np.concatenate([p, sx, sz, r, [duration]]))
        except RuntimeError as error:
            flag = re.search(r"(CV|IDA)_[A-Z_]+", str(error))
            raise ComputationError(
                f"the integrator failed ({flag.group() if flag else str(error).splitlines()[-1]}); a rate is "
                "undefined or grows without bound: check the kinetics and the inputs"
            ) from None
        return self._point(out["xf"] * sx, out["zf"] * sz, p)

    def _parameters(self, inputs: np.ndarray) -> np.ndarray:
        return np.concatenate([inputs, values_of(self.dae.constants)])

    def _point(self, x: np.ndarray, z: np.ndarray, p: np.ndarray) -> Point:
        point = Point(x, **self._evaluate(x=x, z=z, p=p))
        members = self.dae.states + self.dae.rates + self.dae.algebraics
        for i in np.flatnonzero(~np.isfinite(np.concatenate([x, point.unknowns]))):
            name = self.dae.instant.name(members[i])
            raise ComputationError(f"{name} is not finite; check its equation at the current state")
        return point

    def _scales(self, x: np.ndarray, z: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Magnitudes of the states and the implicit variables, and factors for the algebraic rows."""
        size = np.abs(np.concatenate([x, z]))
        # Without a scaling factor a variable is measured against the largest size that it has had.
        self._largest = np.fmax(self._largest, size)
        scale = np.where(np.isnan(self._nominal), np.where(self._largest > 0, self._largest, 1.0), self._nominal)
        sx, sz = scale[: x.size], scale[x.size :]
        if not z.size:
            return sx, sz, sz
        norms = self._row_norms(x=x, z=z, p=p, s=np.fmax(sz, np.abs(z)))["norms"]
        return sx, sz, 1 / np.where(np.isfinite(norms) & (norms > 0), norms, 1.0)

    def _consistent(self, x: np.ndarray, p: np.ndarray, near: Point | None) -> np.ndarray:
        z = self._guess if near is None else near.unknowns[self._implicit]
        if not z.size:
            return z
        _, sz, r = self._scales(x, z, p)
        sz = np.fmax(sz, np.abs(z))
        arguments = {"x0": z / sz, "p": np.concatenate([x, p, sz, r])}
        with interruptible(), redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
            found = self._newton(**arguments)["x"]
            if self._newton.stats()["success"] and np.isfinite(found).all():
                return found * sz
            found = self._ipopt(**arguments)["x"]
        if not self._ipopt.stats()["success"]:
            raise ComputationError("the algebraic equations have no solution nearby; initialise their variables")
        return found * sz

    @cached_property
    def _row_norms(self) -> Call:
        s = ca.SX.sym("s", self._z.numel())
        norms = ca.densify(ca.sum2(ca.fabs(ca.jacobian(self._g, self._z) @ ca.diag(s))))
        return compile_call({"x": self._x, "z": self._z, "p": self._p, "s": s}, {"norms": norms})

    @cached_property
    def _algebraic(self) -> dict[str, ca.SX]:
        s, r = ca.SX.sym("s", self._z.numel()), ca.SX.sym("r", self._z.numel())
        g = r * ca.substitute(self._g, self._z, s * self._z)
        return {"x": self._z, "p": ca.vertcat(self._x, self._p, s, r), "g": g}

    @cached_property
    def _newton(self) -> Call:
        options = {**_QUIET, "error_on_fail": False, "abstol": 1e-12, "max_iter": 50}
        return Call(ca.rootfinder("newton", "newton", self._algebraic, options))

    @cached_property
    def _ipopt(self) -> Call:
        options = {**_QUIET, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 300}}
        call = Call(ca.nlpsol("ipopt", "ipopt", self._algebraic, options))
        call.bind(lbx=-np.inf, ubx=np.inf)
        return call

    @cached_property
    def _sundials(self) -> Call:
        # Time runs from 0 to 1 and the scales are parameters, so one integrator serves every interval.
        x, z = self._x, self._z
        sx, sz, r = (ca.SX.sym("s", v.numel()) for v in (x, z, z))
        duration = ca.SX.sym("duration")
        f, g = ca.substitute([self._f, self._g], [x, z], [sx * x, sz * z])
        p = ca.vertcat(self._p, sx, sz, r, duration)
        problem = {"x": x, "z": z, "p": p, "ode": duration * f / sx, "alg": r * g}
        options = {
            **_QUIET,
            "reltol": self._tolerance,
            "abstol": self._tolerance,
            "max_num_steps": 50_000,
            "disable_internal_warnings": True,
            "linear_solver": "csparse",
        }
        return Call(ca.integrator("plant", "idas" if z.numel() else "cvodes", problem, 0.0, 1.0, options))
