"""An impurity entering the crystals."""

from pyocryst.chemistry.functions import maximum, nonzero
from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.sources.term import SourceTerm

_TRACE_OF_SOLUTE = 1e-12


class Inclusion(SourceTerm):
    """A new layer holds K·c_impurity/c kg of impurity per kg, for the distribution coefficient K.

    Dissolving crystals give back their form's mean content.
    """

    CHANGES_SOLVENT = False

    def rates(self, place: Place) -> Amounts:
        included = {}
        for form, uptake in place.uptake.items():
            kinetics = place.kinetics[form]
            layer = kinetics.value_of("impurity.distribution") * place.c_impurity / nonzero(place.c, _TRACE_OF_SOLUTE)
            if kinetics.material.has("dissolution"):
                grown = maximum(uptake, 0)
                included[form] = layer * grown + place.impurity_in_solid(form) * (uptake - grown)
            else:
                included[form] = layer * uptake
        return Amounts(impurity=-sum(included.values()), inclusion=included)
