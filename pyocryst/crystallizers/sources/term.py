"""The base of every phenomenon."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from pyocryst.crystallizers.amounts import Amounts
from pyocryst.crystallizers.guard import Guard
from pyocryst.crystallizers.place import Place


class SourceTerm(ABC):
    """A phenomenon in a crystallizer. Subclass it, define `rates`, and pass one in a crystallizer's `sources`.

    Keep Pyomo components on the unit, not on the term, so that one term can serve several units and their clones.

    Attributes:
        CHANGES_SOLVENT: Whether it may add or remove solvent or antisolvent. False gives a smaller model.
    """

    CHANGES_SOLVENT: ClassVar[bool] = True

    def declare(self, unit: Any) -> None:  # noqa: B027 - a term need not have variables
        """Add the term's variables to the crystallizer, such as with `unit.add_input`. It is called once."""

    @abstractmethod
    def rates(self, place: Place) -> Amounts:
        """What the term adds to each m³ of a compartment, per second. It is called for each one at each time."""

    @property
    def needs_volume(self) -> bool:
        """Whether a law of the term's own uses the name `volume`."""
        return False

    def guards(self, unit: Any) -> list[Guard]:
        """Where the term stops making sense."""
        return []
