"""The wet mill."""

from dataclasses import replace
from numbers import Real
from typing import Any

from pyocryst.chemistry.material import Material
from pyocryst.crystallizers.msmpr import MSMPRData
from pyocryst.crystallizers.unit import declare, unit_model
from pyocryst.errors import under

Mill: Any  # made by the decorator


@unit_model("Mill")
class MillData(MSMPRData):
    """A wet mill, whose chamber is a small MSMPR in which crystals break, as an IDAES unit model.

    The mill's law takes the place of the material's own breakage; all other kinetics go on. It takes an MSMPR's
    other arguments too, and is adiabatic without them.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        vessel: The Vessel, with the chamber's volume.
        breakage: Breaks per crystal and second, a law of `L` and of inputs such as the rotor's speed.
        fragments: The mean number of pieces from one break; by default 2.

    Attributes:
        inlet, outlet: The Ports.
        volume: A fixed Var that a design may free, m³.
    """

    CONFIG = declare(MSMPRData, breakage=(object, "a law of L"), fragments=(Real, "a number above 1"))
    REQUIRED = (*MSMPRData.REQUIRED, "breakage")

    def material_within(self) -> Material:
        material, fragments = self.config.material, self.config.fragments
        milled = {"breakage": self.config.breakage, "fragments": 2.0 if fragments is None else fragments}
        forms = {name: {key: own[key] for key in own if key not in milled} for name, own in material.forms.items()}
        with under(self.name):
            return replace(material, **milled, forms=forms)

    def assume_heat_transfer(self) -> None:
        self.operation.heat_duty = 0.0
