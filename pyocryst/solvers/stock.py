"""Handing a compiled model to any other Pyomo solver, with its scaling applied."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.environ import SolverFactory, TransformationFactory, check_optimal_termination, value

from pyocryst.errors import InputError
from pyocryst.solvers.nlp import Iterate, Nlp, Scales, Solution


def find_solver(solver: Any) -> Any:
    """A solver object, from itself or from its name."""
    if not isinstance(solver, str):
        return solver
    with LoggingIntercept(module="pyomo"):
        found = SolverFactory(solver)
        available = found.available(exception_flag=False)
    if not available:
        raise InputError(f'solver "{solver}" is not available; put it on the PATH, or use "pyocryst.ipopt"')
    return found


def solve_with(
    solver: Any, nlp: Nlp, start: Iterate, scales: Scales, options: Mapping[str, Any], seconds: float | None
) -> Solution:
    """Solve a scaled copy of the model, since most solvers ignore scaling suffixes."""
    model, scaling = nlp.snapshot.model, TransformationFactory("core.scale_model")
    nlp.write(start.x)
    nlp.export(scales)
    scaled = scaling.create_using(model, rename=False)
    scaled.del_component("scaling_factor")
    limit = {} if seconds is None else {"timelimit": seconds}
    try:
        results = solver.solve(scaled, load_solutions=False, options=dict(options), **limit)
    except (ApplicationError, OSError, RuntimeError, TimeoutError) as error:
        return Solution(start, np.nan, False, f"{type(error).__name__}: {error}", 0)
    status = str(results.solver.termination_condition)
    if not check_optimal_termination(results):
        return Solution(start, np.nan, False, status, 0)
    scaled.solutions.load_from(results)
    x = np.array([scaled.find_component(v).value for v in nlp.variables]) * scales.variables
    nlp.write(x)
    return Solution(nlp.read(), value(nlp.snapshot.objectives[0]), True, status, 0)
