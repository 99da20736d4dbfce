"""The batch crystallizer."""

from typing import Any

from pyomo.core import Block

from pyocryst.crystallizers.fluids import Slurry
from pyocryst.crystallizers.msmpr import TankData
from pyocryst.crystallizers.properties import give
from pyocryst.crystallizers.unit import declare, unit_model
from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.expressions import Expr

Batch: Any  # made by the decorator


@unit_model("Batch")
class BatchData(TankData):
    """A closed stirred crystallizer, as an IDAES unit model for a dynamic flowsheet.

    Args:
        material: The Material.
        pbe: The population balance method.
        slurry: The Slurry that it starts with.
        vessel, coolant: A Vessel and a Coolant for a jacket, or neither for a prescribed temperature.

    Attributes:
        c, T, supersaturation: Of the contents over time: kg/kg, K, and c / c_sat − 1. Without a jacket, `T` is a
            fixed Var that can be an input.
        F_jacket, T_coolant: With a jacket, fixed Vars over time that can be inputs: m³/s, at first zero, and K.
        T_jacket: With a jacket, its temperature over time, K.
        volume, jacket_volume, UA: With a jacket, fixed Vars that a design may free: m³, m³ and W/K.

    `signals` and `distribution` describe the crystals, and `fix_initial` changes the first contents.
    """

    CONFIG = declare(TankData, slurry=(Slurry, "the Slurry that it starts with"))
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
