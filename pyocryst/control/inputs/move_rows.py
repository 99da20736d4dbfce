"""The moves in a horizon's Pyomo model, with their bounds, rate limits and relations."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Param, Set, Var

from pyocryst.control.batch.sample_lengths import SampleLengths
from pyocryst.control.goal import Goal
from pyocryst.control.inputs.input_bounds import InputBounds
from pyocryst.control.inputs.relations import Relation, written_relations
from pyocryst.control.settings import Settings
from pyocryst.errors import InputError
from pyocryst.simulation.schedule import Profile
from pyocryst.solvers.symbolic.expressions import Expr


class MoveRows:
    """`input[name, k]` is held from sample k to the next move.

    Attributes:
        bounds: The same restrictions, for plans and moves that are numbers.
        relations: Those that have rows here, by name. The model's own inequalities are among its path constraints.
    """

    def __init__(self, model: Block, goal: Goal, settings: Settings, lengths: SampleLengths) -> None:
        self._model, self._goal, self._settings, self._lengths = model, goal, settings, lengths
        m, scheduled = model, [name for name, term in goal.inputs.items() if term.varies]
        m.moves = Set(initialize=settings.moves)
        self._move_of = list(accumulate((k if k in m.moves else 0 for k in m.samples), max))
        """For each sample, the one in which its inputs were last moved."""
        m.input_min, m.input_max = (Param(scheduled, m.moves, initialize=x, mutable=True) for x in (-np.inf, np.inf))

        def bounds(_: Any, name: str, k: int) -> tuple[Any, Any]:
            term = goal.inputs[name]
            return (m.input_min[name, k], m.input_max[name, k]) if term.varies else (term.min, term.max)

        m.input = Var(list(goal.inputs), m.moves, bounds=bounds)
        m.previous = Param(list(goal.inputs), initialize=0.0, mutable=True)

    def held(self, name: str, sample: int) -> Any:
        """A manipulated input or a disturbance during a sample."""
        m = self._model
        return m.input[name, self._move_of[sample]] if name in self._goal.inputs else m.disturbance[name, sample]

    def before(self, name: str, sample: int) -> Any:
        """A manipulated input in the sample before."""
        return self.held(name, sample - 1) if sample else self._model.previous[name]

    def add_rows(self, of_the_model: Sequence[Relation]) -> None:
        """Add the relations and the rate limits, once the model has its disturbances."""
        m, inputs = self._model, self._goal.inputs
        self._add_relations(of_the_model)
        rate_limited = [name for name, term in inputs.items() if term.max_move is not None]
        m.allowed_move = Param(rate_limited, m.moves, initialize=1.0, mutable=True, doc="In units of max_move")

        def change(name: str, k: int) -> Expr:
            return m.input[name, k] - self.before(name, k)

        def rate_limit(_: Any, name: str, k: int) -> Expr:
            return -m.allowed_move[name, k], change(name, k) / inputs[name].max_move, m.allowed_move[name, k]

        def held_past_the_end(_: Any, name: str, k: int) -> Expr:
            if k == 0:  # the first sample always lies before the end
                return Constraint.Skip
            return -m.allowed_change[k], change(name, k) / inputs[name].size, m.allowed_change[k]

        m.rate_limit = Constraint(rate_limited, m.moves, rule=rate_limit)
        if self._lengths.vary:
            m.held_past_the_end = Constraint(list(inputs), m.moves, rule=held_past_the_end)

    def _add_relations(self, of_the_model: Sequence[Relation]) -> None:
        m, goal = self._model, self._goal
        names = [*goal.inputs, *(name for name, k in m.disturbance if k == 0)]
        written = written_relations(goal.relations, names)
        self.bounds = InputBounds(goal.inputs, [*written, *of_the_model])
        self.relations = {one.name: one for one in of_the_model if one.is_equality}
        for one in written:
            if self.relations.setdefault(one.name, one) is not one:
                raise InputError(f"relations.{one.name}: the model has a constraint of this name; rename one")
        m.move_time = Param(m.moves, initialize=0.0, mutable=True)

        def rule(_: Any, name: str, k: int) -> Expr:
            relation, waiver = self.relations[name], self._lengths.waiver(k)
            residual = relation.residual({u: self.held(u, k) for u in names}, m.move_time[k])
            return -waiver if relation.is_equality else None, residual, waiver

        m.relation = Constraint(list(self.relations), m.moves, rule=rule)

    def look_ahead(
        self, starts: Sequence[float], previous: Mapping[str, float], disturbances: Mapping[str, Profile]
    ) -> bool:
        """For samples that start at these times. Returns whether the bounds vary along the horizon."""
        m, moves, bounds = self._model, self._settings.moves, self.bounds
        for name in self._goal.inputs:
            m.previous[name] = previous[name]
        bounds.look_ahead(self._spans(starts), disturbances)
        self._store_scheduled_bounds()
        if len(m.allowed_move):
            self._store_rate_limits(previous)
        if self.relations:
            m.move_time.store_values({k: starts[k] for k in moves})
        return bool((bounds.lows != bounds.low).any() or (bounds.highs != bounds.high).any())

    def _spans(self, starts: Sequence[float]) -> list[tuple[float, float]]:
        """For each sample, from when until when its move is held. Past a batch's end, that is the last move."""
        moves, last_sample = self._settings.moves, self._lengths.count - 1
        ends = [starts[k - 1] + self._settings.sample_time for k in (*moves[1:], len(starts))]
        span_of_move = {k: (starts[k], end) for k, end in zip(moves, ends, strict=True)}
        return [span_of_move[self._move_of[min(k, last_sample)]] for k in self._model.samples]

    def _store_scheduled_bounds(self) -> None:
        for i, (name, term) in enumerate(self._goal.inputs.items()):
            if term.varies:
                for k in self._settings.moves:
                    self._model.input_min[name, k] = self.bounds.lows[k, i].item()
                    self._model.input_max[name, k] = self.bounds.highs[k, i].item()

    def _store_rate_limits(self, previous: Mapping[str, float]) -> None:
        moves, inputs = self._settings.moves, self._goal.inputs
        allowed = self.bounds.allowed_moves(np.array([previous[name] for name in inputs]), moves)
        for i, (name, term) in enumerate(inputs.items()):
            if term.max_move:
                for j, k in enumerate(moves):
                    self._model.allowed_move[name, k].value = allowed[j, i].item() / term.max_move
