"""The batch crystallizer."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Block

from pyocryst.crystallizers.msmpr import TankData
from pyocryst.crystallizers.properties import give
from pyocryst.crystallizers.unit import declare
from pyocryst.errors import InputError
from pyocryst.solvers.expressions import Expr

Batch: Any  # made by the decorator


@declare_process_block_class("Batch")
class BatchData(TankData):
    """A closed tank that starts full of `slurry`: `Batch(material=, pbe=, slurry=)`.

    Its temperature `T[t]` is prescribed, as a fixed variable that can serve as an input. With `vessel=` and
    `coolant=` it has a jacket instead, and `F_jacket[t]` and `T_coolant[t]` are the inputs.
    """

    CONFIG = declare(TankData, slurry="the Slurry that it starts with")
    REQUIRED = (*TankData.REQUIRED, "slurry")

    def build(self) -> None:
        super().build()
        jacketed = self.config.vessel is not None
        if not self.config.dynamic:
            raise InputError(f"{self.name}: a batch has no steady state; use a flowsheet with dynamic=True")
        if jacketed != (self.config.coolant is not None):
            raise InputError(f"{self.name}: a jacket needs both vessel= and coolant=; pass both, or neither")
        self.add_contents(self)
        if jacketed:
            self.add_vessel()
        else:
            self.T.set_values(dict.fromkeys(self.time, self.config.slurry.temperature))
            give(self, "T")
        self.add_balances(self, energy=jacketed)
        self.fix_initial(self.config.slurry)

    def transport(self, block: Block, name: str, index: Any) -> Expr:
        return self.jacket_transport(index) if name == "T_jacket" else 0

    def residence_time(self) -> float:
        return 3600.0
