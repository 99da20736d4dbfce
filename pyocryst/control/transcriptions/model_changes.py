"""What a user changes in a System's model after a controller has been built on it."""

from collections.abc import Sequence

from pyocryst.control.transcriptions.continuous import Continuous
from pyocryst.simulation.system import System
from pyocryst.solvers.symbolic.fingerprint import Fingerprint


class ModelChanges:
    """`review` passes new bounds on to the horizons, and refuses new equations."""

    def __init__(self, system: System, horizons: Sequence[Continuous]) -> None:
        self._system, self._horizons = system, horizons
        system.as_read.refuse_if_outdated()
        self._reviewed = self._fingerprint()

    def review(self) -> None:
        """Call this before each solve."""
        as_read = self._system.as_read
        if not (as_read.superseded or self._reviewed.matches()):
            as_read.refuse_if_outdated()
            for horizon in self._horizons:
                horizon.read_bounds()
            self._reviewed = self._fingerprint()
        for horizon in self._horizons:
            horizon.read_input_bounds()

    def _fingerprint(self) -> Fingerprint:
        instant = self._system.dae.instant
        if len(instant.time) <= 2:
            return Fingerprint([instant.model])
        times = (None, instant.time.first(), instant.time.at(2), instant.now)  # a discretised model may be huge
        return Fingerprint([instant.model], lambda data: instant.time_of(data) in times)
