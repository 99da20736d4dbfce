"""A control step by the IPOPT of the casadi wheel, with its options for cold and warm starts."""

from math import floor, log2
from typing import Any

import numpy as np

from pyocryst.control.steps.step_solver import Budget, StepSolver
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Solution
from pyocryst.solvers.symbolic.snapshot import Snapshot

COLD: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    # The problem is equilibrated at every step, so IPOPT and MUMPS need not do it again.
    "nlp_scaling_method": "none",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 2,  # approximate minimum fill
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
WARM = {
    **COLD,
    "max_iter": 100,
    "warm_start_init_point": "yes",
    "mu_strategy": "monotone",
    # A barrier of half the tolerance need not be lowered again, which would take two or three more iterations.
    "mu_init": COLD["tol"] / 2,
    "barrier_tol_factor": 1.0,
    # With the rows regularised, MUMPS can keep its planned order of pivots. IPOPT checks each step's residual, and
    # raises the threshold where that is too large.
    "perturb_always_cd": "yes",
    "mumps_pivtol": 1e-12,
    **{f"warm_start_{name}": 1e-6 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
}
# Blocked moves cannot be shifted by a sample, so the last solution is a rougher guess.
WARM_WITH_BLOCKING = {**WARM, "mu_strategy": "adaptive", **{name: 1e-4 for name in WARM if name.endswith("_push")}}
# An approximate Hessian gains the last digits slowly, so a feasible plan that has stopped improving will do.
_STALLED = {"acceptable_tol": 1e-2, "acceptable_iter": 5, "acceptable_constr_viol_tol": 1e-6}
_STALLED |= {"acceptable_obj_change_tol": 1e-6, "acceptable_compl_inf_tol": 1e-4}
BY_HESSIAN: dict[str, dict[str, Any]] = {
    "exact": {},
    "gauss-newton": _STALLED,
    "secant": _STALLED,
    "limited-memory": {**_STALLED, "hessian_approximation": "limited-memory", "limited_memory_max_history": 15},
}


class IpoptStep(StepSolver):
    """The default: an interior-point solve to convergence, in this process."""

    def compile(self, snapshot: Snapshot | None = None) -> Nlp:
        horizon = self._horizon
        snapshot = snapshot or Snapshot(horizon.model, horizon.repeated)
        curvature = self._settings.hessian in ("exact", "secant")
        self.nlp = Nlp(snapshot, horizon.definitions, curvature, lambda data: self._sample(data) >= 0)
        self.nlp.scaled.solver(self._options(warm=False, budget=Budget()))  # refuses bad options before any step
        return self.nlp

    def _sample(self, data: Any) -> int:
        """That of a variable or a row, or −1 for an input and for whatever belongs to no sample."""
        place = self._horizon.place(data)
        return -1 if place is None or data.parent_component().local_name in ("input", "length") else place[0]

    def solve(self, start: Iterate, sizes: np.ndarray, warm: bool, budget: Budget) -> Solution:
        scales = self.nlp.equilibrate(start.x, sizes)
        return self.nlp.solve(start, scales, self._options(warm, budget))

    def _options(self, warm: bool, budget: Budget) -> dict[str, Any]:
        settings, options = self._settings, dict(COLD)
        if warm:
            options |= WARM if settings.move_blocks is None else WARM_WITH_BLOCKING
        if budget.iterations is not None:
            options["max_iter"] = budget.iterations
        if (seconds := budget.seconds_left()) is not None:
            # Each set of options needs an instance of IPOPT. Rounding down by at most 9% lets steps share one.
            options["max_wall_time"] = 2 ** (floor(8 * log2(seconds)) / 8)
        return {**options, **BY_HESSIAN[settings.hessian], **settings.solver_options}
