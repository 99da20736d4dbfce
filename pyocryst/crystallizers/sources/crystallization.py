"""Nucleation, growth, dissolution, agglomeration and breakage: the population balance of a closed vessel."""

from pyomo.core import Expression
from pyomo.environ import units

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.crystals import form_block
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import DENSITY
from pyocryst.crystallizers.sources.term import SourceTerm
from pyocryst.pbe.method import write_rates


class Crystallization(SourceTerm):
    """The method gives each form's rates. The solute that they take up is kv·ρ_crystal times the rise of mu3."""

    CHANGES_SOLVENT = False

    def rates(self, place: Place) -> Amounts:
        total, packing = Amounts(), place.liquor.packing
        for form, states in place.state.population.items():
            block, kinetics = form_block(place.block, form), place.kinetics[form]
            rates, place.figures[form] = write_rates(place.contents.method, block, states, kinetics)
            uptake = place.liquor.solid_density(kinetics.material) * rates.deposition * packing
            block.uptake = Expression(expr=uptake * (DENSITY / units.s), doc="Solute that crystallizes, kg/(m³ s)")
            place.uptake[form] = uptake
            total += Amounts(crystals={form: rates.states}) * packing + place.crystallized(form, uptake)
        return total
