"""Changing which variables are fixed and which constraints are active, and changing it back."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from pyocryst.solvers.symbolic.instant import Instant


def checkpoint(variables: Iterable[Any]) -> Callable[[], None]:
    """A function that gives the variables their present values and fixings again."""
    saved = [(variable, variable.value, variable.fixed) for variable in variables]

    def restore() -> None:
        for variable, number, fixed in saved:
            variable.set_value(number, skip_validation=True)
            variable.fixed = fixed

    return restore


@contextmanager
def held(variables: Iterable[Any]) -> Iterator[None]:
    """Fix free variables at their values for a while."""
    free = [variable for variable in variables if not variable.fixed]
    for variable in free:
        variable.fix()
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()


@contextmanager
def released(variables: Iterable[Any]) -> Iterator[None]:
    """Free fixed variables for a while. They then get their values back."""
    fixed = [variable for variable in variables if variable.fixed]
    restore = checkpoint(fixed)
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        restore()


@contextmanager
def deactivated(components: Iterable[Any]) -> Iterator[None]:
    """Leave constraints or objectives out for a while."""
    active = [component for component in components if component.active]
    for component in active:
        component.deactivate()
    try:
        yield
    finally:
        for component in active:
            component.activate()


@contextmanager
def bounded(limits: Iterable[tuple[Any, float | None, float | None]]) -> Iterator[None]:
    """Give variables other lower and upper bounds for a while."""
    limits = list(limits)
    saved = [(variable, variable._lb, variable._ub) for variable, _, _ in limits]  # `lb` would evaluate a Param
    for variable, lower, upper in limits:
        variable.bounds = (lower, upper)
    try:
        yield
    finally:
        for variable, lower, upper in saved:
            variable.bounds = (lower, upper)


def hold_between(inputs: Iterable[Any], instant: Instant) -> None:
    """Discretising leaves a fixed input free at the new time points. Hold its last fixed value there."""
    time = instant.time
    for variable in inputs:
        if variable.fixed and instant.time_of(variable) == time.first() and instant.at(variable, time.last()).fixed:
            for before, member in pairwise(instant.at(variable, t) for t in time):
                if not member.fixed:
                    member.fix(before.value)
