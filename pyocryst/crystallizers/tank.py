"""A single stirred compartment, of which the batch, the MSMPR and the mill are kinds."""

from idaes.core import declare_process_block_class
from pyomo.environ import units

from pyocryst.crystallizers.crystallizer import CrystallizerData
from pyocryst.crystallizers.operation import TANK_ARGUMENTS
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import bare, constant
from pyocryst.crystallizers.unit import declare
from pyocryst.crystallizers.vessel import Vessel
from pyocryst.solvers.symbolic.expressions import Expr


@declare_process_block_class("Tank")
class TankData(CrystallizerData):
    """A single stirred compartment, which may have a jacket."""

    CONFIG = declare(CrystallizerData, vessel=(Vessel, "a Vessel"), **TANK_ARGUMENTS)

    def add_vessel(self) -> None:
        """Give the tank its sizes."""
        vessel = self.config.vessel
        if vessel is not None:
            constant(self, "volume", vessel.volume, units.m**3, "Volume of the slurry")
        self.add_wall(vessel, "vessel", "UA", units.W / units.K, "Conductance of the wall")

    def coolant_transport(self, place: Place) -> Expr:
        return place.input("F_jacket") / bare(self.jacket_volume) * (place.input("T_coolant") - place.input("T_jacket"))

    def conductance(self, place: Place) -> Expr:
        return bare(self.UA) / place.volume

    def jacket_share(self, place: Place) -> Expr:
        return bare(self.jacket_volume) / place.volume
