"""What every transcription of a System shares: its start, the rows of the model's own limits, and its end's cost."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Param

from pyocryst.control.goal import Goal
from pyocryst.control.goal_terms import Input
from pyocryst.control.horizon import MAX_VARIABLES, Horizon
from pyocryst.control.inputs.bound_profiles import Pick, tightest
from pyocryst.control.inputs.model_relations import model_relations
from pyocryst.control.settings import Settings
from pyocryst.control.transcriptions.measured_parts import MeasuredParts
from pyocryst.control.transcriptions.model_limits import ModelLimits
from pyocryst.control.transcriptions.model_objective import model_objective
from pyocryst.control.transcriptions.split_expression import SplitExpression
from pyocryst.errors import InputError
from pyocryst.simulation.system import System
from pyocryst.solvers.integration.integrator import Integrator
from pyocryst.solvers.symbolic.expressions import Expr


class Continuous(Horizon):
    """A horizon over a DAE. The user's model is neither discretised nor altered."""

    integrator: Integrator

    def __init__(self, system: System, goal: Goal, settings: Settings, ramps: Sequence[str]) -> None:
        system.check_inputs(goal.inputs)
        self.limits = limits = ModelLimits(system, goal.inputs)
        self._asked = goal.inputs
        self._ranges = {name: limits.values(system.inputs[name]) for name in goal.inputs}
        """The model's own bounds on the moved inputs, when they were last read."""
        self._narrowed = inputs = {name: self._within_the_model(name, self._ranges[name]) for name in goal.inputs}
        disturbances = [name for name in system.inputs if name not in inputs]
        super().__init__(replace(goal, inputs=inputs), settings, disturbances, [u for u in disturbances if u in ramps])
        self.system, self.start, self.initial_inputs = system, system.start, system.initial_inputs()
        self.model_relations = model_relations(system)
        self.states = np.zeros(len(system.states))
        """Where the horizon starts."""
        self._path = {name: SplitExpression(relation, system.dae) for name, relation in limits.path.items()}
        self._terminal = {name: SplitExpression(relation, system.dae) for name, relation in limits.terminal.items()}
        self._clock_place = next((i for i, x in enumerate(system.dae.states) if x is system.dae.clock), None)
        """Where the time is among the states, if the model uses it."""
        objective = model_objective(system, goal)
        if settings.terminal_target:
            self._check_terminal_target(objective)
        self._objective = SplitExpression(0.0 if objective is None else objective, system.dae, into_variables=True)
        self._objective_form = system.dae.instant.form(objective)
        self._input_name = {id(member): name for name, member in system.inputs.items()}
        self._measured: MeasuredParts | None = None

    def _check_terminal_target(self, objective: Expr | None) -> None:
        if objective is not None:
            raise InputError("terminal_target: the model's objective is already a cost at the end; turn this off")
        if self._clock_place is not None:
            raise InputError(
                "terminal_target: the model uses time, so it has no steady state; turn this off, or make what "
                "changes an input and give it a Schedule"
            )

    def _within_the_model(self, name: str, bounds: tuple[float | None, float | None]) -> Input:
        try:
            return self._asked[name].within(*bounds)
        except InputError:
            low, high = ("none" if bound is None else f"{bound:g}" for bound in bounds)
            raise InputError(
                f"inputs.{name}: its range lies outside the model's bounds on it (lower {low}, upper {high}); widen "
                "one of the two"
            ) from None

    def read_input_bounds(self) -> None:
        """Narrow the moved inputs to the model's bounds as they are now. The scales of the cost stay."""
        for name, old in self._narrowed.items():
            if (present := self.limits.values(self.system.inputs[name])) == self._ranges[name]:
                continue
            new = replace(self._within_the_model(name, present), scale=old.unit)
            self._ranges[name], self._narrowed[name] = present, new  # the goal and `bounds` share that dictionary
            if new.varies:  # `look_ahead` reads such bounds anyway
                continue
            for move in self.model.input[name, :]:
                move.setlb(_renewed(max, move.lb, old.min, new.min))
                move.setub(_renewed(min, move.ub, old.max, new.max))

    def read_bounds(self) -> None:
        """Take over the bounds that the user has set in the model since. New rows cannot be added any more."""
        system, old, new = self.system, self.limits, ModelLimits(self.system, self.goal.inputs)
        form = system.dae.instant.form
        for before, now in ((old.path, new.path), (old.terminal, new.terminal)):
            for name in before | now:
                if form(before.get(name)) != form(now.get(name)):
                    raise InputError(f"{name}: it has changed since the Controller was built; build a new one")
        if form(model_objective(system, self.goal)) != self._objective_form:
            raise InputError("the model's objective has changed since the Controller was built; build a new one")
        for variable in system.dae.states + system.dae.algebraics:
            if list(map(form, old.of(variable))) != list(map(form, new.of(variable))):
                for copy in self.copies_of(variable):
                    copy.bounds = new.of(variable)
        self.limits = new

    @abstractmethod
    def copies_of(self, variable: Any) -> list[Any]:
        """What stands for a state or an algebraic variable at each point."""

    def parts(self) -> list[Expr]:
        """The expressions of the model that its limits and its objective need from the dynamics."""
        splits = [*self._path.values(), *self._terminal.values(), self._objective]
        return [part for split in splits for part in split.parts]

    @abstractmethod
    def part_at(self, part: Expr, point: float) -> Expr:
        """One of the `parts` at one of the points."""

    def add_model_limits(self) -> None:
        """Add the model's own inequalities as `path` and `terminal`, and the rows at the starts of the samples.

        `part_at` must work by then.
        """
        m = self.model
        if self._clock_place is not None:
            m.now = Param(initialize=0.0, mutable=True)

        def path(_: Any, name: str, t: float) -> Expr:
            split = self._path[name]
            return self._at(split, t) if self._is_new_at(split, t) else Constraint.Skip

        m.path = Constraint(list(self._path), m.points, rule=path)
        m.terminal = Constraint(
            list(self._terminal), self.points[-1:], rule=lambda _, name, t: self._at(self._terminal[name], t)
        )
        self._add_sample_starts()

    def _add_sample_starts(self) -> None:
        """Add `path_start` and `limit_start`. A sample's start is no point, but there the inputs have jumped."""
        m, system = self.model, self.system
        paths = {name: split for name, split in self._path.items() if self._may_bind_at_a_start(split)}
        pairs = self._limits_between_a_move_and_a_state()
        on_moves = {name for name, split in paths.items() if self._holds_a_move(split)}
        parts = [part for name in paths if name in on_moves for part in paths[name].parts]
        parts += [system.signal(name) for pair in pairs.values() for name in pair if name not in system.inputs]
        if parts:
            self._measured = MeasuredParts(m, system.dae, self.integrator, parts)

        def path_start(_: Any, name: str, k: int) -> Expr:
            if not k and paths[name].parts and name not in on_moves:  # the measured state is beyond the plan's reach
                return Constraint.Skip
            return self._at(paths[name], self.ends[k - 1] if k else 0, inputs_of=k)

        def signal_at_start(name: str, k: int) -> Expr:
            if name in system.inputs:
                return self.held(name, k)
            return self._part_from_start(system.signal(name), self.ends[k - 1] if k else 0)

        def limit_start(_: Any, name: str, side: str, k: int) -> Expr:
            limit = self.goal.limits[name]
            limited, followed = (signal_at_start(one, k) for one in pairs[name, side])
            sign, _ = limit.sides()[side]
            return sign * (limited - followed) / limit.unit <= self.lengths.waiver(k)

        m.path_start = Constraint(list(paths), m.samples, rule=path_start)
        m.limit_start = Constraint(list(pairs), m.samples, rule=limit_start)

    def _limits_between_a_move_and_a_state(self) -> dict[tuple[str, str], tuple[str, str]]:
        """By its name and side, the two signals of each hard limit in which a move meets a signal that cannot jump."""
        found = {}
        for name, limit in self.goal.limits.items():
            for side, followed in limit.followed.items():
                others = [self.system.signal(one) for one in (name, followed) if one not in self.goal.inputs]
                if limit.penalty is None and len(others) == 1 and not self.integrator.reduced.has_feedthrough(others):
                    found[name, side] = name, followed
        return found

    def _part_from_start(self, part: Expr, point: float) -> Expr:
        """As `part_at`, but also at the point 0."""
        if point:
            return self.part_at(part, point)
        assert self._measured is not None
        return self._measured.of(part)

    def _at(self, split: SplitExpression, point: float, inputs_of: int | None = None) -> Expr:
        """At a point. With `inputs_of`, the inputs are already those at the start of that sample."""

        def given(member: Any) -> Expr:
            if member is self.system.dae.clock:
                return self._time_at(point)
            name = self._input_name[id(member)]
            return self.input_at(name, point) if inputs_of is None else self.held(name, inputs_of)

        return split.joined(lambda part: self._part_from_start(part, point), given)

    def _time_at(self, point: float) -> Expr:
        """In the model's unit. The samples of a batch may be cut short."""
        samples = point
        if point and self.lengths.vary:
            k = self.sample_of[point]
            samples = sum(map(self.lengths.of, range(k))) + (point - k) * self.lengths.of(k)
        return self.model.now + samples * self.settings.sample_time

    def _is_new_at(self, split: SplitExpression, point: float) -> bool:
        """A row of held inputs alone is posed once while they hold, since a repeated equality is singular."""
        names, sample = {self._input_name[key] for key in split.inputs}, self.sample_of[point]
        if split.parts or split.uses_clock or names.intersection(self.ramps):
            return True
        has_disturbance = not names <= self.goal.inputs.keys()
        return point == self.ends[sample] and (sample in self.model.moves or has_disturbance)

    def _may_bind_at_a_start(self, split: SplitExpression) -> bool:
        """Whether a limit can be tighter at the start of a sample, which is no point, than at the points around it.

        That is so if a move or a disturbance jumps there, or if it lets a move grow as time passes.
        """
        names = {self._input_name[key] for key in split.inputs}
        if not split.parts:
            return not names.isdisjoint(self.goal.inputs) and (split.uses_clock or not names.isdisjoint(self.ramps))
        held = names.difference(self.ramps)
        return bool(held) and not self.integrator.reduced.has_feedthrough(split.parts)

    def _holds_a_move(self, split: SplitExpression) -> bool:
        return any(self._input_name[key] in self.goal.inputs for key in split.inputs)

    def scale_of(self, name: str) -> float:
        """The smallest scale that the goal gives a signal, or NaN."""
        goal = self.goal
        units: list[float | None] = [group[name].unit for group in (goal.track, goal.final.track) if name in group]
        units += [group[name].known_unit for group in (goal.limits, goal.final.limits) if name in group]
        return min(filter(None, units), default=np.nan)

    def check_size(self, count: int, what: str = "variables", most: int = MAX_VARIABLES) -> None:
        """Refuse a problem that is too large, before it is built."""
        if count > most:
            raise InputError(
                f"horizon: {count:,} {what} exceed the limit of {most:,}; shorten it, or use single shooting with "
                "few move_blocks"
            )

    @property
    def needs(self) -> Sequence[str]:
        return list(self.system.states)

    def measure(self, measurement: Mapping[str, float]) -> None:
        self.states = np.array([measurement.get(*known) for known in zip(self.needs, self.states, strict=True)])
        if self._clock_place is not None:
            now, span = float(self.states[self._clock_place]), self.settings.horizon * self.settings.sample_time
            # The margin is a Schedule's: it keeps 3 * 0.3 from missing a step at 0.9.
            self.model.now = now + 1e-12 * (abs(now) + span)
        if self._measured is not None:
            inputs = [measurement.get(name, self.initial_inputs[name]) for name in self.system.inputs]
            self._measured.measure(self.states, np.array(inputs, float))

    def anticipate(self, inputs: Mapping[str, float]) -> None:
        held = np.array([inputs[name] for name in self.system.inputs])
        end = self.integrator.advance(self.integrator.point(self.states, held), held, self.settings.sample_time)
        self.measure(dict(zip(self.needs, end.states.tolist(), strict=True)))

    @abstractmethod
    def last_state(self, name: str) -> Expr:
        """A state at the end of the horizon."""

    def terminal_cost(self) -> Expr:
        """The model's own objective, or else Σ gradient·d + (weight·d)², which `Target` sets.

        d is a last state's distance from the target.
        """
        if not self.settings.terminal_target:
            return self._at(self._objective, self.points[-1])
        m = self.model
        m.target, m.gradient, m.weight = (Param(self.needs, initialize=0.0, mutable=True) for _ in range(3))
        gaps = {x: self.last_state(x) - m.target[x] for x in self.needs}
        return sum(m.gradient[x] * gap + (m.weight[x] * gap) ** 2 for x, gap in gaps.items())


def _renewed(pick: Pick, present: float | None, old: Any, new: Any) -> Any:
    """A move's bound once the model's has gone from `old` to `new`. One that the user has set on the move stays."""
    if present == old:
        return new
    return None if present is None else tightest(pick, present, new)  # a tree leaves a shared move's copies unbounded
