"""What a user changes in a System's model after a controller has been built on it."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, Var

from pyocryst.control.transcriptions.continuous import Continuous
from pyocryst.simulation.system import System
from pyocryst.solvers.symbolic.fingerprint import Fingerprint


class SystemEdits:
    """`review` passes new bounds on to the horizons, and refuses new equations."""

    def __init__(self, system: System, horizons: Sequence[Continuous]) -> None:
        self._system, self._horizons = system, horizons
        self.found_any = False
        system.as_read.refuse_if_outdated()
        self._reviewed = self._fingerprint()

    def review(self) -> None:
        """Call this before each solve."""
        as_read = self._system.as_read
        if not self._reviewed.matches():
            self.found_any = True
            as_read.refuse_if_outdated()
            if not as_read.superseded:
                for horizon in self._horizons:
                    horizon.read_bounds()
            self._reviewed = self._fingerprint()
        for horizon in self._horizons:
            horizon.read_input_bounds()

    def _fingerprint(self) -> Fingerprint:
        instant = self._system.dae.instant
        early = (instant.time.first(), instant.inner_times()[0])

        def matters(data: Any) -> bool:
            """Equations are read at the last point. A few points stand for all, as a discretised model may be huge."""
            t = instant.time_of(data)
            return t in (None, instant.now) or (t in early and data.ctype in (Var, Block))

        return Fingerprint([instant.model], matters)
