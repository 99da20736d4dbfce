"""Handing a model to any other Pyomo solver or to an NL file, with its scaling applied."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, Suffix
from pyomo.environ import SolverFactory, TransformationFactory, check_optimal_termination, value
from pyomo.repn.plugins.nl_writer import NLWriter

from pyocryst.errors import InputError
from pyocryst.io.atomic import replacing
from pyocryst.solvers.optimization.nlp import Iterate, Nlp, Scales, Solution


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


def write_nl(model: Block, path: Path) -> None:
    """Replace the file in one step."""
    with replacing(path) as temporary, temporary.open("w", newline="") as stream:
        NLWriter().write(model, stream, scale_model=True, linear_presolve=False)


def scaled_copy(model: Block) -> Block:
    """A copy with its scaling factors applied, since most solvers ignore them. A model without any is itself."""
    if not _factors(model):
        return model
    scaled = TransformationFactory("core.scale_model").create_using(model, rename=False)
    for suffix in _factors(scaled):
        suffix.parent_block().del_component(suffix)
    return scaled


def _factors(model: Block) -> list[Any]:
    return [suffix for suffix in model.component_objects(Suffix) if suffix.local_name == "scaling_factor"]


def solve_with(
    solver: Any, nlp: Nlp, start: Iterate, scales: Scales, options: Mapping[str, Any], seconds: float | None
) -> Solution:
    """Solve a scaled copy of the NLP's model."""
    nlp.write(start.x)
    nlp.export(scales)
    scaled = scaled_copy(nlp.snapshot.model)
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
