"""Slurry flowing through a compartment."""

from pyomo.core import Var

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.contents import SlurryState
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import bare


def through_flow(place: Place, inflow: Var, entering: SlurryState, outflow: Var, leaving: SlurryState) -> Amounts:
    """(F_in·entering − F_out·leaving) / V. The flows are Vars over time."""
    brought, taken = entering.amounts(place.T), leaving.amounts(place.T)
    renewal = bare(inflow[place.t]) / place.volume
    if outflow is inflow:
        return (brought - taken) * renewal
    return brought * renewal - taken * (bare(outflow[place.t]) / place.volume)
