"""Model, optimise and control crystallizers in Pyomo.

Importing the package registers `SolverFactory("pyocryst.ipopt")`. Everything else loads on first use.
"""

from importlib import import_module
from typing import Any

from pyomo.opt import SolverFactory

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ("InputError", "ComputationError"),
    "chemistry.material": ("Material", "L_ALANINE"),
    "pbe.seeds": ("Normal", "LogNormal", "Exponential", "Tabulated"),
    "pbe.grid": ("Grid",),
    "pbe.distribution": ("Distribution",),
    "pbe.problem": ("PBE", "PBESolution", "solve_pbe"),
    "pbe.smom": ("SMOM",),
    "crystallizers.feed": ("Feed", "Slurry"),
    "crystallizers.crystallizer": ("Coolant",),
    "crystallizers.msmpr": ("MSMPR", "Vessel"),
    "crystallizers.initialization": ("initialize",),
    "simulation.schedule": ("Schedule",),
    "simulation.system": ("System",),
    "simulation.plant": ("Plant",),
    "control.goal": ("Goal", "Input", "Track", "Reward", "Limit"),
    "control.settings": ("Settings",),
    "control.controller": ("Controller", "Move"),
    "control.loop": ("ClosedLoop", "ControlResult"),
    "cases.case": ("Case", "load_case"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyocryst' has no attribute '{name}'")
    return getattr(import_module(f"pyocryst.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _ipopt(**arguments: Any) -> Any:
    return import_module("pyocryst.solvers.ipopt").Ipopt(**arguments)


SolverFactory.register("pyocryst.ipopt", doc="IPOPT from the casadi wheel, in-process")(_ipopt)
