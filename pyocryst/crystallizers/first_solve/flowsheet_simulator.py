"""Solving a steady or discretised flowsheet whose inputs are all fixed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from pyomo.core import Block
from pyomo.dae import ContinuousSet

from pyocryst.crystallizers.first_solve import physical_range
from pyocryst.crystallizers.first_solve.connections import Connections
from pyocryst.crystallizers.first_solve.continuation import pseudo_transient, solve
from pyocryst.crystallizers.first_solve.fixings import checkpoint, released
from pyocryst.crystallizers.first_solve.specification import with_values
from pyocryst.crystallizers.first_solve.stock_start import stored_states
from pyocryst.errors import ComputationError, InputError
from pyocryst.solvers.integration.integrator import Integrator
from pyocryst.solvers.integration.march import march
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.solvers.symbolic.dae import Dae
from pyocryst.solvers.symbolic.instant import Instant
from pyocryst.solvers.symbolic.present_values import evaluate
from pyocryst.solvers.symbolic.snapshot import Snapshot

_ITERATIONS_NEAR_REST = 40
"""Newton's method needs far fewer near a steady state. More than these are a search, which implicit steps do better."""
_MOST_PROBES = 40


class Simulator:
    """Solves a model's active equations, which are those of its units, for the fixed inputs."""

    def __init__(self, model: Block, connections: Connections) -> None:
        self.model, self.connections, self.snapshot = model, connections, Snapshot(model)
        self._instant = Instant(model, connections.time)
        self._dynamic = isinstance(connections.time, ContinuousSet)
        self._vessels = [unit for unit in connections.native if hasattr(unit, "accumulations")]
        self._pairs = [(x[i], rate[i]) for unit in self._vessels for x, rate in unit.accumulations() for i in rate]

    def states_and_start(self) -> tuple[list[Any], list[Any]]:
        """The variables that a simulation must solve for, and the initial conditions that it must take as given."""
        if not self._dynamic:
            return [state for state, _ in self._pairs], [rate for _, rate in self._pairs]
        first, time_of = self.connections.time.first(), self._instant.time_of
        stored = [variable for unit in self.connections.stock for variable in stored_states(unit)]
        states = [rate for _, rate in self._pairs]
        start = [variable for variable in stored if time_of(variable) == first and variable.fixed]
        for state, _ in self._pairs:
            (start if time_of(state) == first else states).append(state)
        return states + [variable for variable in stored if time_of(variable) != first], start

    def simulate(self) -> Nlp:
        """Integrate, and close the gap between the integrator's solution and the model's own equations."""
        nlp = Nlp(self.snapshot if self.snapshot.is_current() else Snapshot(self.model))
        go_back = checkpoint(nlp.variables)
        try:
            if self._dynamic:
                self._find_trajectory(nlp)
            else:
                self._find_steady_state(nlp)
        except ComputationError:
            go_back()
            self._look_for_guards()
            raise
        physical_range.check_flows(self.connections)
        physical_range.check_conditions(self.connections)
        return nlp

    def _find_trajectory(self, nlp: Nlp) -> None:
        try:
            march(Dae(self._instant))
        except (ComputationError, InputError):
            # The holdup of another property package may not be of index 1, and still have a discretised solution.
            if not self.connections.stock or solve(nlp) is not None:
                raise
        else:
            self._polish(nlp)

    def _find_steady_state(self, nlp: Nlp) -> None:
        """A steady state is approached in time, which also closes recycles without tear streams.

        If the process oscillates, IPOPT may not get there from its cycle, and implicit steps take over.
        """
        go_back = checkpoint(nlp.variables)
        if not self._integrate_to_rest():
            self._saturate()
            self._integrate_to_rest()
        if self._pairs:
            if self._solve(nlp, _ITERATIONS_NEAR_REST) is None:
                return
            back_to_integrated = checkpoint(nlp.variables)
            go_back()
            self._saturate()
            pseudo_transient(nlp.constraints, self._pairs, self._duration())
            if self._solve(nlp) is None:
                return
            back_to_integrated()
        self._polish(nlp)

    def _integrate_to_rest(self) -> bool:
        """Whether the integrator succeeds. If not, IPOPT may still find the steady state."""
        try:
            with self._in_motion() as dae:
                march(dae, settle_from=self._duration())
        except (ComputationError, InputError):
            return False
        return True

    def _saturate(self) -> None:
        """Vessels full of feed may start with a burst of nuclei that no solver follows. Saturated ones do not."""
        blocks = [block for unit in self._vessels for block in unit.compartments()]
        pairs = [(block.c[t], block.supersaturation[t]) for block in blocks for t in block.c]
        for (concentration, _), excess in zip(pairs, evaluate(excess for _, excess in pairs), strict=True):
            if excess > 0 and not concentration.fixed:
                concentration.set_value(concentration.value / (1 + excess))

    def _duration(self) -> float:
        """How long the flowsheet runs, or about how long a steady one takes to respond."""
        if self._dynamic:
            return self.connections.time.last() - self.connections.time.first()
        return max(sum(unit.residence_time() for unit in self._vessels), 1.0)

    @contextmanager
    def _in_motion(self) -> Iterator[Dae]:
        """The equations of one instant, in which a steady flowsheet's rates are free too."""
        instant = self._instant
        if self._dynamic:
            yield Dae(instant)
            return
        with released(rate for _, rate in self._pairs):
            yield Dae(instant, derivatives=[pair for pair in self._pairs if instant.time_of(pair[0]) == instant.now])

    def _solve(self, nlp: Nlp, iterations: int = 200) -> str | None:
        """Solve from the present values, and return what went wrong, if anything."""
        problem = solve(nlp, iterations)
        if problem is None and not self._dynamic and physical_range.has_negative_crystals(self.connections):
            return "a negative number of crystals"
        return problem

    def _polish(self, nlp: Nlp) -> None:
        problem = self._solve(nlp)
        if problem is None:
            return
        self._check_bounds(nlp)
        remedy = "use more time steps" if self._dynamic else "check the variables' bounds"
        raise ComputationError(f"initialisation ended with {problem}; {remedy}, or check that every vessel has a flow")

    def _check_bounds(self, nlp: Nlp) -> None:
        """Say so if the integrator has left a variable where IPOPT may not go."""
        physical_range.check_guards(self.connections)
        if outside := physical_range.outside_bounds(v for v in nlp.variables if v.value is not None):
            raise ComputationError(
                f"the inputs give {with_values(outside)}, outside its bounds; change them, or the bounds"
            )

    def _look_for_guards(self) -> None:
        """After a failure, integrate in short steps, to see whether a vessel runs dry or the like on the way."""
        if not physical_range.guards_of(self.connections):
            return
        with suppress(ComputationError), self._in_motion() as dae:
            integrator, no_inputs = Integrator(dae, tolerance=1e-7), np.empty(0)
            point, left = integrator.point(dae.initial_states(), no_inputs), self._duration()
            step = left / 8
            for _ in range(_MOST_PROBES):
                integrator.store(point, no_inputs)
                physical_range.check_guards(self.connections)
                if left <= 0:
                    return
                try:
                    point, left = integrator.advance(point, no_inputs, min(step, left)), left - step
                except ComputationError:
                    step /= 2

    def is_physical(self) -> bool:
        """Whether the present values could be those of a real process."""
        if physical_range.backflows(self.connections):
            return False
        return self._dynamic or not physical_range.has_negative_crystals(self.connections)
