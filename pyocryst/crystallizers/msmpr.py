"""The mixed-suspension, mixed-product-removal crystallizer."""

from dataclasses import dataclass
from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Block
from pyomo.environ import units

from pyocryst import checks
from pyocryst.crystallizers.crystallizer import CrystallizerData
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.unit import declare, unit_model
from pyocryst.solvers.symbolic.expressions import Expr


@dataclass(frozen=True)
class Vessel:
    """The design of a jacketed stirred tank.

    Attributes:
        volume: Of the slurry, m³.
        jacket_volume: m³.
        UA: The conductance of the wall, W/K.
    """

    volume: float
    jacket_volume: float
    UA: float

    def __post_init__(self) -> None:
        checks.positive(self, "volume", "jacket_volume")
        checks.positive(self, "UA", or_zero=True)


@declare_process_block_class("Tank")
class TankData(CrystallizerData):
    """A single stirred compartment, which may have a jacket."""

    CONFIG = declare(CrystallizerData, vessel=(Vessel, "a Vessel"))

    def add_vessel(self) -> None:
        """Give the tank its sizes and its jacket."""
        vessel = self.config.vessel
        constant(self, "volume", vessel.volume, units.m**3, "Volume of the slurry")
        constant(self, "jacket_volume", vessel.jacket_volume, units.m**3, "Volume of the jacket")
        constant(self, "UA", vessel.UA, units.W / units.K, "Conductance of the wall")
        constant(self, "F_jacket", 0.0, FLOW, "Flow of coolant", self.time)
        self.add_coolant()
        self.add_jacket(self)

    def jacket_transport(self, t: float) -> Expr:
        """The change of the jacket's temperature by the flow of coolant."""
        return self.F_jacket[t] / self.jacket_volume * (self.T_coolant[t] - self.T_jacket[t])

    def cooling(self, block: Block, t: float) -> Expr:
        return self.UA / self.volume * (self.T[t] - self.T_jacket[t])

    def jacket_share(self) -> Expr:
        return self.jacket_volume / self.volume


MSMPR: Any  # made by the decorator


@unit_model("MSMPR")
class MSMPRData(TankData):
    """A continuous stirred crystallizer with a jacket, as an IDAES unit model.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        vessel: The Vessel.
        coolant: The Coolant.

    Attributes:
        inlet, outlet: The Ports, with `flow` (m³/s), `c`, `T` and `population`.
        F_jacket, T_coolant: Fixed Vars over time that can be inputs: m³/s, at first zero, and K.
        c, T, T_jacket, supersaturation: Of the contents over time: kg/kg, K, K, and c / c_sat − 1.
        volume, jacket_volume, UA: Fixed Vars that a design may free: m³, m³ and W/K.

    `signals` and `distribution` describe the crystals, and `fix_initial` sets the first contents.
    """

    REQUIRED = (*TankData.REQUIRED, "vessel", "coolant")

    def build(self) -> None:
        super().build()
        self.add_inlet()
        self.add_contents(self)
        self.add_vessel()
        self.add_balances(self)
        self.add_slurry_port("outlet", self.inflow.flow, self)

    def transport(self, block: Block, name: str, index: Any) -> Expr:
        if name == "T_jacket":
            return self.jacket_transport(index)
        t = index[0] if name == "population" else index
        entering = self.inflow.component(name)[index]
        return self.inflow.flow[t] / self.volume * (entering - self.component(name)[index])
