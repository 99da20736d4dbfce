"""Initialising a discretised or steady-state model by integrating it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyocryst.solvers.integration.integrator import Integrator, Point
from pyocryst.solvers.symbolic.dae import Dae

_NO_INPUTS = np.empty(0)


def _store(dae: Dae, point: Point, t: float) -> None:
    values = np.concatenate([point.states, point.unknowns]).tolist()
    for member, value in zip(dae.states + dae.rates + dae.algebraics, values, strict=True):
        target = dae.instant.at(member, t)
        if not target.fixed:
            target.set_value(value, skip_validation=True)


def _set(members: Sequence[Any], values: Sequence[float]) -> None:
    for member, value in zip(members, values, strict=True):
        member.value = value


def march(dae: Dae, settle_from: float | None = None) -> None:
    """Fill every time point of the model from its initial state.

    With `settle_from`, a typical time constant, each point gets the steady state of its own fixed values.
    """
    instant, integrator = dae.instant, Integrator(dae, tolerance=1e-7)
    # The integrator reads constants at its own instant, so those of each time point are lent to it in turn.
    varying = [constant for constant in dae.constants if instant.time_of(constant) is not None]
    given = {t: [instant.at(constant, t).value for constant in varying] for t in instant.time}
    points, before = {}, instant.time.first()
    try:
        _set(varying, given[before])
        point = integrator.point(dae.initial_states(), _NO_INPUTS)
        for t in instant.time:
            _set(varying, given[t])
            if settle_from is not None:
                point = _settle(integrator, point, settle_from)
            elif t > before:
                point = integrator.advance(point, _NO_INPUTS, t - before)
            points[t], before = point, t
    finally:
        _set(varying, given[instant.now])
    for t, point in points.items():
        _store(dae, point, t)


def _settle(integrator: Integrator, point: Point, duration: float) -> Point:
    """A point at or near the steady state. A process that oscillates around it never gets closer."""
    floor = 1e-3 * np.nan_to_num(integrator.dae.nominal(integrator.dae.states), nan=1.0)
    change = np.inf
    for doubling in range(9):
        before, point = point, integrator.advance(point, _NO_INPUTS, duration * 2**doubling)
        earlier, change = (
            change,
            np.max(np.abs(point.states - before.states) / (np.abs(point.states) + floor), initial=0),
        )
        oscillates = doubling >= 5 and change > earlier / 10  # after 63 time constants, a decay would be far quicker
        if change <= 1e-5 or oscillates:
            break
    return point
