"""Withdrawing small crystals, dissolving them and returning the solution."""

from dataclasses import dataclass
from typing import Any

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.place import Place
from pyocryst.crystallizers.properties import FLOW
from pyocryst.crystallizers.size_law import SizeLaw
from pyocryst.crystallizers.sources.term import SourceTerm


@dataclass(frozen=True)
class FinesDissolution(SourceTerm):
    """Crystals dissolve at the rate h(L)·F/V·n (Randolph and Larson, 1988). The slurry supplies the heat for it."""

    removal: SizeLaw
    flow: float | None
    """F in m³/s, or None for the vessel's outflow."""
    CHANGES_SOLVENT = False

    @property
    def needs_volume(self) -> bool:
        return self.removal.uses_volume

    def declare(self, unit: Any) -> None:
        if self.flow is not None:
            unit.add_input("F_fines", self.flow, FLOW, "Flow through the fines loop")

    def rates(self, place: Place) -> Amounts:
        flow = place.unit.outflow(place) if self.flow is None else place.input("F_fines")
        return place.dissolve(self.removal.select(place)) * (flow / place.volume)
