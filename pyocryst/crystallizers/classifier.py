"""Dividing a stream by the size of its crystals."""

from numbers import Real
from typing import Any

from pyomo.core import Block, Constraint
from pyomo.environ import units

from pyocryst.chemistry.functions import nonzero
from pyocryst.crystallizers.instants import add_instants
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.size_law import SizeLaw
from pyocryst.crystallizers.unit import UnitData, declare, unit_model
from pyocryst.errors import InputError, under

Classifier: Any  # made by the decorator


@unit_model("Classifier")
class ClassifierData(UnitData):
    """A sieve or a hydrocyclone, which divides a stream and holds nothing, as an IDAES unit model.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        fraction: The share of the liquid that leaves by `side`, above 0 and below 1.
        grade: The grade efficiency, a law of `L`: the share of the crystals of that size that leave by `side`.

    Attributes:
        inlet, outlet, side: The Ports, of which `outlet` and `side` leave.
        fraction: A fixed Var over time that can be an input.

    `stream_signals` describes what passes a port.
    """

    CONFIG = declare(
        UnitData, fraction=(Real, "the share of the flow that leaves by the side"), grade=(object, "a law of L")
    )
    REQUIRED = (*UnitData.REQUIRED, "fraction", "grade")

    def build(self) -> None:
        super().build()
        with under(self.name):
            if not 0 < self.config.fraction < 1:
                raise InputError("fraction: crystals need liquid to carry them each way; use a share between 0 and 1")
            self.grade = SizeLaw("grade", self.config.grade, self.contents.material, most=1.0)
            if self.grade.uses_volume:
                raise InputError("grade: a classifier has no volume; use a parameter of another name")
            self.add_input("fraction", self.config.fraction, units.dimensionless, "Liquid that leaves by the side")
            self.add_inlet()
            self.add_outlet()
            self.add_outlet("side")
            add_instants(self, "separation", self.inflow, _separate)


def _separate(unit: Any, holder: Block, t: float, block: Block) -> None:
    place = Place(unit, holder, t, block)
    taken, fraction = unit.grade.select(place), unit.fraction[t]
    for port, solids, share in ((unit.side, taken, fraction), (unit.outlet, place.solids - taken, 1 - fraction)):
        rows = place.new_block()
        rows.split = Constraint(expr=port.flow[t] == share * holder.flow[t])
        unit.equate(rows, port, t, place.state.with_solids(solids * (1 / nonzero(share))))
