"""Whether a model still has the equations that a DAE was read from."""

from typing import Any
from weakref import WeakSet

from pyocryst.errors import InputError
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.expressions import leaves
from pyocryst.solvers.symbolic.snapshot import unsupported_components

_ALIVE: "WeakSet[AsRead]" = WeakSet()
"""Every reading still in use, so that a new one can mark the earlier ones of its model as superseded."""


class AsRead:
    """The constraints and the named Expressions of a DAE's instant, each with the body that it had."""

    def __init__(self, dae: Dae) -> None:
        self._dae = dae
        self.superseded = False
        """Whether the model has changed and been read again. This DAE is then knowingly the earlier one."""
        self._constraints = self._present_constraints()
        self._named = [(named, named.expr) for named in dae.translate.named]
        for earlier in _ALIVE:
            if earlier._dae.instant.model is dae.instant.model and not earlier.superseded:
                earlier.superseded = earlier._first_change() is not None
        _ALIVE.add(self)

    def refuse_if_outdated(self) -> None:
        """Refuse to go on with equations that the model no longer has."""
        for constant in self._dae.constants:
            if not constant.is_fixed():  # collocation shares it with the model, so the solver would move it
                raise InputError(
                    f"{self._dae.instant.name(constant)} was unfixed after the System read the model; fix it again, "
                    "or build a new System with it among the inputs"
                )
        if not self.superseded and (change := self._first_change()):
            raise InputError(f"{change} after the System read the model; build a new System, and a Controller on that")

    def _present_constraints(self) -> dict[int, tuple[Any, Any]]:
        by_time = self._dae.instant.constraints()
        return {id(row): (row, row.expr) for row in by_time[self._dae.instant.now] + by_time[None]}

    def _first_change(self) -> str | None:
        """What has changed, if anything has. Initial conditions do not count."""
        dae, before, now = self._dae, self._constraints, self._present_constraints()
        added_or_rewritten = [row for key, row in now.items() if key not in before or before[key][1] is not row[1]]
        removed = [row for key, row in before.items() if key not in now]
        for constraint, body in added_or_rewritten + removed:
            times = {dae.instant.time_of(leaf) for leaf in leaves([body])} - {None}
            if times != {dae.instant.time.first()}:
                return f"{dae.instant.name(constraint)} was added, removed or rewritten"
        for named, body in self._named:
            if named.expr is not body:
                return f"{dae.instant.name(named)} was rewritten"
        for variable in dae.states + dae.algebraics:
            if variable.fixed:
                return f"{dae.instant.name(variable)} was fixed"
        for message in unsupported_components(dae.instant.model):
            if message not in dae.unsupported:
                return f"{message.partition(': ')[0]} was added"
        return None
