"""The step solver that `Settings.solver` names."""

from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import OWN_SOLVER, Settings
from pyocryst.control.steps.external_step import ExternalStep
from pyocryst.control.steps.ipopt_step import IpoptStep
from pyocryst.control.steps.step_solver import StepSolver
from pyocryst.control.tree import Tree


def step_solver(horizon: Horizon | Tree, settings: Settings) -> StepSolver:
    """It is not compiled yet."""
    kind = IpoptStep if settings.solver == OWN_SOLVER else ExternalStep
    return kind(horizon, settings)
