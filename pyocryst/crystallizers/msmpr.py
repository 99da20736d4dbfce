"""The mixed-suspension, mixed-product-removal crystallizer."""

from dataclasses import dataclass
from typing import Any

from idaes.core import declare_process_block_class
from pyomo.core import Block
from pyomo.environ import units

from pyocryst import checks
from pyocryst.crystallizers.crystallizer import CrystallizerData
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.unit import declare
from pyocryst.solvers.expressions import Expr


@dataclass(frozen=True)
class Vessel:
    """A stirred tank: its volume and its jacket's (m³), and the wall's conductance UA (W/K)."""

    volume: float
    jacket_volume: float
    UA: float

    def __post_init__(self) -> None:
        checks.positive(self, "volume", "jacket_volume")
        checks.positive(self, "UA", or_zero=True)


@declare_process_block_class("Tank")
class TankData(CrystallizerData):
    """A single stirred compartment, which may have a jacket."""

    CONFIG = declare(CrystallizerData, vessel="a Vessel")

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


@declare_process_block_class("MSMPR")
class MSMPRData(TankData):
    """A jacketed stirred tank with an `inlet` and an `outlet`: `MSMPR(material=, pbe=, vessel=, coolant=)`.

    `F_jacket[t]` (m³/s, at first zero) and `T_coolant[t]` are fixed variables that can serve as inputs.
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
