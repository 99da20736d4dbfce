"""`initialize` as an IDAES Initializer object."""

from typing import Any

from idaes.core.initialization import InitializationStatus, InitializerBase
from pyomo.core import Block

from pyocryst.crystallizers.initialization import initialize


class SlurryInitializer(InitializerBase):
    """The `default_initializer` of pyocryst's units. It calls `pyocryst.initialize`, and needs no external solver.

    As with any Initializer, the variables that are fixed afterwards are those that were fixed before.
    """

    def fix_initialization_states(self, model: Block) -> None:
        """Nothing: `initialize` holds the inlets itself, unless a specification needs them."""

    def precheck(self, model: Block) -> None:
        """Nothing: `initialize` holds spare inputs, and names what is specified too often."""

    def initialization_routine(self, model: Block) -> None:
        """Fill, scale and solve."""
        self._update_summary(model, "status", InitializationStatus.Failed)
        initialize(model)

    def postcheck(self, model: Block, results_obj: Any = None, exclude_unused_vars: bool = False) -> Any:
        """Record the success: `initialize` raises unless every equation is met."""
        self._update_summary(model, "status", InitializationStatus.Ok)
        return InitializationStatus.Ok
