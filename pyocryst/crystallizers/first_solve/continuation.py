"""Two ways to a solution that Newton's method does not find from where the variables are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Objective, Param, Reference
from pyomo.environ import units

from pyocryst.crystallizers.first_solve.fixings import checkpoint, released
from pyocryst.crystallizers.first_solve.specification import Specification
from pyocryst.crystallizers.scaling import magnitudes_of, scales_at
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.solvers.symbolic.initial_state import guess
from pyocryst.solvers.symbolic.present_values import evaluate
from pyocryst.solvers.symbolic.snapshot import Snapshot

_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-10, "mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}
_ITERATIONS_OF_A_STEP = 30
"""A step that needs more is too long: halving it is quicker than IPOPT's restoration."""
_RESCALINGS = 10
_RESIDUAL = 1e-6
"""IPOPT's own limit for an acceptable solution."""
_SHORTEST_STEP = 1 / 128
_MOST_STEPS = 60


def solve(nlp: Nlp, iterations: int = 200) -> str | None:
    """Run IPOPT from the model's values, and store the solution. Returns what went wrong, if anything.

    A burst of nuclei at the start can make a row look met that is not, so a solution must hold in its own scaling.
    """
    start = nlp.read()
    scales = scales_at(nlp, start.x)
    for _ in range(_RESCALINGS):
        solution = nlp.solve(start, scales, {**_IPOPT, "max_iter": iterations})
        if not solution.ok:
            break
        start = replace(start, x=solution.point.x)
        scales = scales_at(nlp, start.x)
        if np.all(nlp.violations(start.x) * scales.rows <= _RESIDUAL):
            nlp.write(start.x)
            return None
    return solution.status if not solution.ok else "residuals that do not vanish"


def _problem(rows: Sequence[Any]) -> Any:
    """A model that borrows some constraints, so that more can be added without touching the user's model."""
    problem = ConcreteModel()
    problem.borrowed = Reference(list(rows))
    problem.added = ConstraintList()
    return problem


def pseudo_transient(rows: Sequence[Any], pairs: Sequence[tuple[Any, Any]], duration: float) -> None:
    """Take ever longer implicit Euler steps towards a steady state (Kelley and Keyes, 1998).

    Long implicit steps damp oscillations, so they also approach a steady state that the process itself would leave.

    Args:
        rows: The equations of a steady flowsheet.
        pairs: Each state with its rate of change, which is fixed at zero.
        duration: A typical time constant.
    """
    problem = _problem(rows)
    problem.step = Param(initialize=duration / 4, mutable=True)
    problem.before = Param(range(len(pairs)), initialize=0.0, mutable=True)
    for i, (state, rate) in enumerate(pairs):
        problem.added.add(problem.step * rate == state - problem.before[i] * units.get_units(state))
    snapshot = Snapshot(problem)
    rates = [rate for _, rate in pairs]
    with released(rates):
        nlp = Nlp(snapshot)
    for _ in range(_MOST_STEPS):
        problem.before.store_values({i: state.value for i, (state, _) in enumerate(pairs)})
        with released(rates):
            solved = solve(nlp, _ITERATIONS_OF_A_STEP) is None
        problem.step.set_value(problem.step.value * (2 if solved else 1 / 4))
        if not 1e-6 < problem.step.value / duration < 1e4:
            return


class Homotopy:
    """Moves a solved simulation to the user's specification, in steps that halve when one fails.

    Each fixed result goes from its simulated value to the user's along a straight line, and so does the residual of
    each equality, to zero: the global homotopy (Allgower and Georg, 1990). If more inputs are free than that takes,
    they change as little as they can.
    """

    def __init__(self, rows: Sequence[Any], specification: Specification) -> None:
        self._specification = specification
        self._targets = np.array([variable.value for variable in specification.fixed], dtype=float)
        self._residuals = [row.body - row.upper for row in specification.equalities]
        self._problem = problem = _problem(rows)
        problem.left = Param(range(len(self._residuals)), initialize=0.0, mutable=True)
        for i, residual in enumerate(self._residuals):
            problem.added.add(residual == problem.left[i])
        if not specification.square:
            inputs = specification.adjusted
            changes = [(v - v.value) / size for v, size in zip(inputs, magnitudes_of(inputs).tolist(), strict=True)]
            problem.change = Objective(expr=sum(change**2 for change in changes))
        self.nlp = Nlp(Snapshot(problem))
        for variable in self.nlp.variables:
            variable.set_value(guess(variable), skip_validation=True)

    def rows(self) -> list[Any]:
        """The user's own constraint for each row of `nlp`."""
        own = dict(zip(map(id, self._problem.added.values()), self._specification.equalities, strict=True))
        return [own.get(id(row), row) for row in self.nlp.constraints]

    def follow(self, simulated: Sequence[float], is_physical: Callable[[], bool]) -> float:
        """Go from the `simulated` values of the fixed results towards the user's. Returns the share of the way made."""
        residuals = np.nan_to_num(evaluate(self._residuals), posinf=0.0, neginf=0.0)
        done, step = 0.0, 1.0
        for _ in range(_MOST_STEPS):
            share = min(done + step, 1.0)
            go_back = checkpoint(self.nlp.variables + self._specification.fixed)
            values = self._targets + (1 - share) * (np.array(simulated) - self._targets)
            for variable, number in zip(self._specification.fixed, values.tolist(), strict=True):
                variable.set_value(number, skip_validation=True)
            self._problem.left.store_values(dict(enumerate(((1 - share) * residuals).tolist())))
            if solve(self.nlp, _ITERATIONS_OF_A_STEP) is None and is_physical():
                done, step = share, 2 * (share - done)
            else:
                go_back()
                step = (share - done) / 2
            if done == 1 or step < _SHORTEST_STEP:
                break
        return done
