"""Trying a solver and its options on a tiny problem, so that a mistake shows before the model is built."""

from collections.abc import Mapping
from typing import Any

from pyocryst.control.settings import OWN_SOLVER, OWN_SOLVERS
from pyocryst.errors import InputError, under


def check_solver(name: str, options: Mapping[str, Any]) -> None:
    """Refuse a solver that is missing or takes no nonlinear problem, and an option that it rejects."""
    if name in OWN_SOLVERS:
        name = OWN_SOLVER  # the options are IPOPT's
    else:
        with under("solver"):
            if reason := _refusal(name, {}):
                raise InputError(f'"{name}" cannot solve a nonlinear problem here ({reason}); use "{OWN_SOLVER}"')
    for key, setting in options.items():
        if _refusal(name, {key: setting}):
            raise InputError(
                f"solver_options.{key}: {name} refuses {key} = {setting!r}; "
                "check the name and the value in the solver's option reference"
            )


def _refusal(name: str, options: dict[str, Any]) -> str | None:
    from pyomo.common.log import LoggingIntercept
    from pyomo.common.tee import capture_output
    from pyomo.core import ConcreteModel, Constraint, Objective, Var, exp

    from pyocryst.solvers.optimization.external_solver import find_solver

    model = ConcreteModel()
    model.x = Var(initialize=1.0)
    model.limit = Constraint(expr=exp(model.x) <= 5)
    model.cost = Objective(expr=(model.x - 2) ** 2)
    try:
        with LoggingIntercept(module="pyomo"), capture_output(capture_fd=True):
            results = find_solver(name).solve(model, options=options, load_solutions=False)
    except InputError:
        if not options:
            raise
        return "refused"
    except Exception as error:  # each of Pyomo's solver interfaces raises its own kinds
        return type(error).__name__
    # IPOPT learns only when it runs that a linear solver's library is missing.
    return "refused" if "invalid_option" in str(results.solver.message).lower().replace(" ", "_") else None
