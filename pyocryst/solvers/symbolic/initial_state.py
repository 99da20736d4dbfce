"""The initial state of a DAE model: as fixed, as its constraints determine it, or else as initialised."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyocryst.errors import ComputationError, InputError
from pyocryst.solvers.calls import compile_call
from pyocryst.solvers.symbolic.elimination import eliminate, incidence, match, underdetermined
from pyocryst.solvers.symbolic.expressions import leaves
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.roots import Roots
from pyocryst.solvers.symbolic.snapshot import values_of
from pyocryst.solvers.symbolic.translate import Translator, column, pick


def guess(*candidates: Any) -> float:
    """The first value that these variables have, or else 1, moved inside the last one's bounds."""
    lower, upper = candidates[-1].bounds
    value = next((variable.value for variable in candidates if variable.value is not None), None)
    if value is not None:
        return value
    lower = -np.inf if lower is None else lower
    upper = np.inf if upper is None else upper
    margin = min(1.0, (upper - lower) / 2)
    return 1.0 if lower < 1 < upper else float(np.clip(1.0, lower + margin, upper - margin))


def initial_states(instant: Instant, states: Sequence[Any], inputs: Sequence[Any]) -> np.ndarray:
    """The states at the first time point. The model is left as it is."""
    start = instant.time.first()
    members = [instant.at(state, start) for state in states]
    wanted = {id(member) for member in members if not member.fixed and member.parent_block() is not None}
    solved = _solve(instant, wanted, {id(instant.at(given, start)) for given in inputs}) if wanted else {}
    values = [solved.get(id(member), member.value) for member in members]
    for member, value in zip(members, values, strict=True):
        if value is None or not np.isfinite(value):
            raise InputError(f"{member.name} has no initial value; fix it, as in {member.name}.fix(0.0)")
    return np.array(values, dtype=float)


def _solve(instant: Instant, wanted: set[int], given: set[int]) -> dict[int, float]:
    """By id, the wanted variables that the equations of the first time point determine."""
    start, by_time, translate = instant.time.first(), instant.constraints(), Translator()
    timeless = [c for c in by_time[None] if {instant.time_of(leaf) for leaf in leaves([c.expr])} <= {None, start}]
    rows = column([translate(c.body - c.upper, c) for c in by_time[start] + timeless if c.equality])
    free = [leaf for leaf in translate.leaves if not leaf.is_fixed() and id(leaf) not in given]
    pattern = incidence(rows, translate.column(free))
    row_of = match(pattern)
    loose = set(underdetermined(pattern, row_of))
    needed = [i for i, leaf in enumerate(free) if id(leaf) in wanted and i not in loose]
    seen = set(needed)
    for i in needed:  # grows by whatever those states depend on
        more = set(pattern.indices[pattern.indptr[row_of[i]] : pattern.indptr[row_of[i] + 1]].tolist()) - seen
        seen |= more
        needed += sorted(more)
    if not needed:
        return {}
    unknowns, rows = [free[i] for i in needed], pick(rows, row_of[needed])
    known = [leaf for leaf in translate.leaves if leaf.is_fixed() or id(leaf) in given]
    known = [known[i] for i in np.unique(incidence(rows, translate.column(known)).indices)]
    symbols, p, data = translate.column(unknowns), translate.column(known), values_of(known)
    found = eliminate(rows, symbols)
    implicit, left = (np.setdiff1d(np.arange(len(needed)), gone) for gone in (found.unknowns, found.rows))
    everything, g = found.apply(symbols, pick(rows, left))
    z, values = pick(symbols, implicit), np.array([guess(unknowns[i]) for i in implicit], dtype=float)
    if values.size:
        try:
            values = Roots(g, z, p)(values, data, np.where(values == 0, 1.0, np.abs(values)))
        except ComputationError as error:
            raise ComputationError(f"the initial conditions cannot be met: {error}") from None
    values = compile_call({"z": z, "p": p}, {"all": everything})(z=values, p=data)["all"]
    return dict(zip(map(id, unknowns), values.tolist(), strict=True))
