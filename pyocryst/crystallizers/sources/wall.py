"""Heat through the wall, to a jacket."""

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import bare
from pyocryst.crystallizers.sources.term import SourceTerm
from pyocryst.solvers.symbolic.expressions import Expr


def heat_to_jacket(place: Place) -> Expr:
    """UA·(T − T_jacket), in W per m³ of slurry."""
    return place.unit.conductance(place) * (place.T - bare(place.holder.T_jacket[place.t]))


def jacket_warming(place: Place) -> Expr:
    """The energy balance of the jacket around a compartment, K/s."""
    unit = place.unit
    capacity = unit.jacket_share(place) * bare(unit.coolant_density) * bare(unit.coolant_heat_capacity)
    return unit.coolant_transport(place) + heat_to_jacket(place) / capacity


class Wall(SourceTerm):
    """The slurry loses UA·(T − T_jacket)."""

    CHANGES_SOLVENT = False

    def rates(self, place: Place) -> Amounts:
        return Amounts(heat=-heat_to_jacket(place))
