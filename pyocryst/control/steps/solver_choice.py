"""The step solver that `Settings.solver` names."""

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import OWN_SOLVER, OWN_SOLVERS, Settings
from pyocryst.control.steps.external_step import ExternalStep
from pyocryst.control.steps.ipopt_step import IpoptStep
from pyocryst.control.steps.sqp_step import SqpStep
from pyocryst.control.steps.step_solver import StepSolver
from pyocryst.control.tree import Tree


def step_solver(horizon: Horizon | Tree, settings: Settings) -> StepSolver:
    """It is not compiled yet."""
    if settings.solver == OWN_SOLVER:
        return IpoptStep(horizon, settings)
    if settings.solver in OWN_SOLVERS:
        return SqpStep(horizon, settings)
    return ExternalStep(horizon, settings)
