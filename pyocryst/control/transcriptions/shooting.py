"""A system's dynamics over the horizon, by multiple or single shooting."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, Param, Var, value

from pyocryst.control.goal import Goal
from pyocryst.control.settings import Settings
from pyocryst.control.transcriptions.continuous import Continuous
from pyocryst.errors import InputError, suggest
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.sample_map import SampleMap
from pyocryst.solvers.integration.shooting_functions import Samples, Trajectory
from pyocryst.solvers.symbolic.dense_parts import Repeated
from pyocryst.solvers.symbolic.expressions import Expr, set_free

MAX_ENTRIES = 8_000_000
"""Of the dense Jacobian of the integrator's results."""
ROUGH = 0.05
"""The accuracy that is enough to compare starting plans, and to find the neighbourhood of an optimum."""
RECHECK = 0.05
"""The integrator's step is checked again once an input or a state has moved by this share of its size."""
_LENGTH = ""
"""Stands for a sample's length among the names of its inputs."""


class Shooting(Continuous):
    """`observed[name, t]` and `state[name, t]` are tied to an integrator's `result`, which only IPOPT can evaluate.

    Observed are the goal's signals, the bounded variables, and the parts of the model's inequalities and objective.
    """

    def __init__(self, system: System, goal: Goal, settings: Settings, ramps: Sequence[str] = ()) -> None:
        super().__init__(system, goal, settings, ramps)
        m, dae, each = self.model, system.dae, settings.degree * settings.elements
        self.set_points([k + (i + 1) / each for k in m.samples for i in range(each)])
        self._watched = {name: system.signal(name) for name in goal.signals if name not in system.inputs}
        self._name_of = {id(member): name for name, member in self._watched.items()}
        self._watch([v for v in dae.states + dae.algebraics if id(v) in self.limits.bounds] + self.parts())
        ramped = [list(system.inputs).index(name) for name in self.ramps]
        watched, stretched = list(self._watched.values()), self.lengths.vary
        self._map = SampleMap(dae, watched, settings.sample_time, each, settings.compile, ramped, stretched)
        self._input_names = [*system.inputs, *self.ramps * each]
        if stretched:
            self._input_names.append(_LENGTH)
        self._inputs = [self._inputs_of(k) for k in m.samples]
        self.integrator, self._single = self._map.integrator, settings.transcription == "single-shooting"
        m.observed = Var(list(self._watched), m.points, bounds=lambda _, y, t: self.limits.of(self._watched[y]))
        m.state = Var(self.needs, m.points)
        self._scales = np.array([self.scale_of(name) for name in self._watched])
        self._tied = self._tie_single() if self._single else self._tie_multiple()
        self._tie_observed_states()
        self.add_model_limits()
        self.add_goal(self.terminal_cost())
        self._checked: tuple[np.ndarray, np.ndarray] | None = None
        """The states and the inputs for which the integrator's step was last chosen."""
        self._is_rough = False

    def _watch(self, expressions: list[Expr]) -> None:
        """Observe these too: a signal by its own name, and anything else by a number."""
        signals = {id(member): name for name, member in {**self.system.outputs, **self.system.states}.items()}
        for expression in expressions:
            if id(expression) not in self._name_of:
                name = signals.get(id(expression), f"part {len(self._watched)}")
                self._watched[name], self._name_of[id(expression)] = expression, name

    def _seen(self, k: int) -> list[Any]:
        return [self.model.observed[y, t] for t in self.points if self.sample_of[t] == k for y in self._watched]

    def _inputs_of(self, k: int) -> list[Any]:
        """A sample's row of inputs, as the SampleMap takes it."""
        later = [self.input_at(name, t) for t in self.points if self.sample_of[t] == k for name in self.ramps]
        length = [self.lengths.of(k)] if self.lengths.vary else []
        return [self.held(name, k) for name in self.system.inputs] + later + length

    def _input_values(self) -> np.ndarray:
        return np.array([[member.value for member in row] for row in self._inputs], float)

    def _tie_multiple(self) -> list[list[Any]]:
        """Integrate each sample from a start of its own. Returns, by sample, the variables that equal its results."""
        m, names = self.model, self.needs
        tied = [self._seen(k) + [m.state[x, self.ends[k]] for x in names] for k in m.samples]
        self.check_size(len(tied) * len(tied[0]) * (len(names) + len(self._input_names)), "derivatives", MAX_ENTRIES)
        # The measurement enters a linear row, so that a sensitivity step is exact in it.
        m.measured, m.first = Param(names, initialize=0.0, mutable=True), Var(names)
        m.begin = Constraint(names, rule=lambda m, x: m.first[x] == m.measured[x])
        starts = [[m.state[x, self.ends[k - 1]] if k else m.first[x] for x in names] for k in m.samples]
        inputs = [starts[k] + self._inputs[k] for k in m.samples]
        m.result = Var(range(len(tied[0])), m.samples)
        m.tie = Constraint(m.result.index_set(), rule=lambda m, i, k: tied[k][i] == m.result[i, k])
        self.repeated.append(Repeated(Samples(self._map), inputs, [list(m.result[:, k]) for k in m.samples]))
        return tied

    def _tie_single(self) -> list[list[Any]]:
        """Integrate the horizon from the measurement. Returns the variables that equal the results, as one row."""
        m, moves, with_end = self.model, list(self.model.input.values()), self.settings.terminal_target
        lengths = list(m.length.values()) if self.lengths.are_free else []
        moves += lengths
        tied = [member for k in m.samples for member in self._seen(k)]
        tied += [self.last_state(x) for x in self.needs if with_end]
        self.check_size(len(tied) * len(moves), "derivatives", MAX_ENTRIES)
        place = {id(move): i for i, move in enumerate(moves)}
        source = np.array([[place.get(id(member), -1) for member in row] for row in self._inputs])
        scales = np.array([self.goal.inputs[name].size for name, _ in m.input] + [1.0] * len(lengths))
        self._trajectory = Trajectory(self._map, source, with_end, None if self.settings.hessian == "exact" else scales)
        m.result = Var(range(len(tied)))
        rows = {
            member.index(): member == result
            for member, result in zip(tied, m.result.values(), strict=True)
            if member.parent_component() is m.observed
        }
        m.tie = Constraint(list(self._watched), m.points, rule=lambda _, y, t: rows[y, t])
        last = dict(zip(self.needs, list(m.result.values())[len(rows) :], strict=False))
        m.tie_end = Constraint(list(last), rule=lambda _, x: self.last_state(x) == last[x])
        self.repeated.append(Repeated(self._trajectory, [moves], [list(m.result.values())]))
        return [tied]

    def _tie_observed_states(self) -> None:
        """`state` has a meaning where the integrator gives it, and at every point if that state is observed."""
        m, tied = self.model, {id(member) for members in self._tied for member in members}
        observed = [name for name in self.needs if name in self._watched]

        def same(_: Any, name: str, t: float) -> Expr:
            return Constraint.Skip if id(m.state[name, t]) in tied else m.state[name, t] == m.observed[name, t]

        m.same_state = Constraint(observed, m.points, rule=same)
        self.definitions = (list(m.same_state.values()), [m.state[index] for index in m.same_state])

    def out_of_reach(self) -> Iterator[tuple[Any, str]]:
        m, tied = self.model, {id(member) for members in (*self._tied, self.definitions[1]) for member in members}
        for (name, _), member in m.state.items():
            if id(member) not in tied:
                yield member, f'shooting does not follow "{name}" there; give it a Limit in the goal'
        for member in m.result.values():
            yield member, "it is the integrator's own; use controller.signal"

    def copies_of(self, variable: Any) -> list[Any]:
        if id(variable) not in self._name_of:
            name = self.system.dae.instant.name(variable)
            raise InputError(f"{name} has a new bound, and shooting does not follow it; build a new Controller")
        return [self.part_at(variable, t) for t in self.points]

    def part_at(self, part: Expr, point: float) -> Expr:
        return self.model.observed[self._name_of[id(part)], point]

    def signal(self, name: str, point: float) -> Expr:
        if name in self.system.inputs:
            return self.input_at(name, point)
        if id(member := self.system.signal(name)) not in self._name_of:
            raise InputError(f'shooting does not follow "{name}"; give it a Limit, or {suggest(name, self._watched)}')
        return self.part_at(member, point)

    def last_state(self, name: str) -> Expr:
        return self.model.state[name, self.ends[-1]]

    def look_ahead(self, *arguments: Any) -> bool:
        varies = super().look_ahead(*arguments)
        if self._single:
            moved = [u in self.goal.inputs or (u == _LENGTH and self.lengths.are_free) for u in self._input_names]
            self._trajectory.known = np.where(moved, 0.0, self._input_values())
        return varies

    def measure(self, measurement: Mapping[str, float]) -> None:
        super().measure(measurement)
        if self._single:
            self._trajectory.start = self.states
        else:
            self.model.measured.store_values(dict(zip(self.needs, self.states.tolist(), strict=True)))

    def before_solve(self) -> None:
        if self._single:
            self._trajectory.forget()
        if self._checked is not None:
            self._map.set_reference(self.states, self._checked[1][0])

    def refine(self, plan: np.ndarray) -> bool:
        self.set_inputs(plan)
        inputs, sample_map = self._input_values(), self._map
        if not self._is_rough and self._is_near_the_last_check(inputs):
            return False
        before = sample_map.steps
        self._calibrate(inputs, self.settings.accuracy)
        self._is_rough = False
        if before == 0:  # SUNDIALS was in use, which is accurate on any plan
            return False
        return sample_map.steps == 0 or sample_map.steps > before

    def _is_near_the_last_check(self, inputs: np.ndarray) -> bool:
        if self._checked is None:
            return False
        checked_states, checked_inputs = self._checked
        moved, columns = self.goal.inputs, zip(self._input_names, inputs.T, strict=True)
        input_sizes = np.array([moved[name].size if name in moved else np.abs(x).max() for name, x in columns])
        changes = ((self.states - checked_states, self._sizes), (inputs - checked_inputs, input_sizes))
        return all((np.abs(change) <= RECHECK * size).all() for change, size in changes)

    def _calibrate(self, inputs: np.ndarray, accuracy: float) -> None:
        self._sizes = self._map.calibrate(self.states, inputs, self._scales, accuracy)
        self._checked = self.states, inputs

    def simulate(self) -> None:
        """A start need only be rough. The steps never get fewer, so that they serve all plans of a multistart."""
        inputs, before, accuracy = self._input_values(), self._map.steps, max(ROUGH, self.settings.accuracy)
        # Without scaling factors, only a calibration can tell the sizes of the states under this plan.
        has_sizes = self._checked is not None and not np.isnan(self.system.dae.nominal(self.system.dae.states)).any()
        if not (has_sizes and self._map.is_accurate(self.states, inputs, accuracy * self._sizes)):
            self._calibrate(inputs, accuracy)
        self._is_rough = True
        if self._map.steps:
            self._map.steps = max(self._map.steps, before)
        ends, seen = self._map.run(self.states, inputs)
        found = [[*seen.ravel(), *ends[-1]]] if self._single else np.hstack([seen, ends])
        for members, numbers in zip(self._tied, found, strict=True):
            for member, number in zip(members, numbers, strict=False):
                set_free(member, float(number))
        for name, t in self.model.same_state:
            set_free(self.model.state[name, t], self.model.observed[name, t].value)
        if not self._single:
            self.model.first.set_values(dict(zip(self.needs, self.states.tolist(), strict=True)))

    def complete(self) -> None:
        for members, results in zip(self._tied, self.repeated[0].outputs, strict=True):
            for member, result in zip(members, results, strict=True):
                result.set_value(member.value, skip_validation=True)

    def magnitudes(self) -> dict[int, float]:
        m = self.model
        found: dict[int, float] = {}
        for name, scale in zip(self._watched, self._scales, strict=True):
            size = scale
            if np.isnan(scale):
                size = max(abs(value(member)) for member in m.observed[name, :]) or 1.0
            found |= {id(member): size for member in m.observed[name, :]}
        nominal = self.system.dae.nominal(self.system.dae.states)
        for name, size, least in zip(self.needs, self._sizes, np.nan_to_num(nominal, nan=1.0), strict=True):
            if values := [abs(x) for t in self.ends if (x := m.state[name, t].value) is not None]:
                size = min(size, max(*values, least))  # the integrator's sizes may be those of a guess that ran away
            found |= {id(m.state[name, t]): size for t in (self.points if name in self._watched else self.ends)}
            if not self._single:
                found[id(m.first[name])] = size
        return found
