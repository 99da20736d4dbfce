"""Multi-stage control: one horizon for each path through a tree of scenarios (Lucia, Finkler and Engell, 2013)."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from math import isfinite, prod
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Objective, Var

from pyocryst.control.goal import Goal
from pyocryst.control.horizon import MAX_VARIABLES, Horizon
from pyocryst.control.settings import Settings, check_paths
from pyocryst.errors import InputError, suggest
from pyocryst.simulation.schedule import Profile
from pyocryst.solvers.symbolic.expressions import Expr

Scenario: TypeAlias = Mapping[str, float]
Uncertain: TypeAlias = Mapping[str, Sequence[float]] | Sequence[Scenario]
"""The values that each input may take, to be combined in every way, or else the scenarios themselves."""


def scenarios_of(uncertain: Uncertain, nominal: Scenario, robust_horizon: int) -> list[dict[str, float]]:
    """Each scenario once, with a value for every uncertain input. The first is the nominal one."""
    listed = not isinstance(uncertain, Mapping)
    values = _by_name(uncertain) if not isinstance(uncertain, Mapping) else uncertain
    for name, numbers in values.items():
        if name not in nominal:
            raise InputError(
                f'uncertain: "{name}" is no disturbance; list it among the inputs of the System, or '
                f"{suggest(name, nominal)}"
            )
        if np.ndim(numbers) != 1 or not len(numbers) or not all(isinstance(x, Real) and isfinite(x) for x in numbers):
            raise InputError(f"uncertain.{name}: {numbers!r} is not a list of finite numbers; write [low, high]")
    choices = {name: dict.fromkeys([nominal[name], *numbers]) for name, numbers in values.items()}
    if listed:
        given: Any = [{}, *uncertain]
        rows = list(dict.fromkeys(tuple(one.get(name, nominal[name]) for name in values) for one in given))
    check_paths(len(rows) if listed else prod(map(len, choices.values())), robust_horizon)
    return [dict(zip(values, map(float, row), strict=True)) for row in (rows if listed else product(*choices.values()))]


def _by_name(scenarios: Sequence[Scenario]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for scenario in scenarios for name in scenario)
    return {name: [scenario[name] for scenario in scenarios if name in scenario] for name in names}


class Tree:
    """Stands in for a Horizon. `model.path_0`, `path_1`, … are the horizons, and the cost is the mean of theirs.

    A path takes one scenario in each sample of the robust horizon, and keeps the last. Paths with the same past
    cannot be told apart yet, so they share their moves. The first path is the nominal one.
    """

    def __init__(self, first: Horizon, another: Callable[[], Horizon], scenarios: Sequence[Scenario]) -> None:
        depth = min(first.settings.robust_horizon, first.settings.horizon)
        paths = list(product(range(len(scenarios)), repeat=depth))
        if (count := len(paths) * sum(map(len, first.model.component_objects(Var)))) > 5 * MAX_VARIABLES:
            raise InputError(
                f"uncertain: a tree of {len(paths)} paths has {count:,} variables, and the limit is "
                f"{5 * MAX_VARIABLES:,}; use fewer uncertain values, or shorten robust_horizon or horizon"
            )
        self._first, self._uncertain = first, set(scenarios[0])
        self.branches = [(another() if any(path) else first, scenarios[path[-1]]) for path in paths]
        """Each path's horizon, with the scenario that it ends in."""
        self._horizons = [horizon for horizon, _ in self.branches]
        self.model = m = ConcreteModel(name="tree")
        m.shared = ConstraintList(doc="Non-anticipativity")
        self._leaders: dict[tuple[Any, ...], Any] = {}
        """The move or the row of the first path that has a given past."""
        followers = []
        for i, (path, horizon) in enumerate(zip(paths, self._horizons, strict=True)):
            m.add_component(f"path_{i}", horizon.model)
            horizon.model.cost.deactivate()
            self._set_disturbances(horizon, [scenarios[choice] for choice in path])
            followers += self._share_moves(horizon.model, path)
            if horizon is not first and horizon.lengths.are_free:
                followers += self._share_lengths(horizon.model)
            self._drop_repeated_relations(horizon, path)
        m.cost = Objective(expr=sum(horizon.model.cost for horizon in self._horizons) / len(paths))
        rows, variables = ([x for horizon in self._horizons for x in horizon.definitions[i]] for i in (0, 1))
        self.definitions = ([*rows, *m.shared.values()], [*variables, *followers])
        self.repeated = [part for horizon in self._horizons for part in horizon.repeated]
        self._owners = {id(horizon.model): horizon for horizon in self._horizons}
        self.start, self.initial_inputs = first.start, first.initial_inputs
        self.needs, self.ends, self.bounds = first.needs, first.ends, first.bounds

    def _set_disturbances(self, horizon: Horizon, scenarios: Sequence[Scenario]) -> None:
        """One scenario for each of the first samples. The last holds from there on."""
        own = horizon.model
        for name, k in product(self._uncertain, own.samples):
            own.disturbance[name, k] = scenarios[min(k, len(scenarios) - 1)][name]
        for name, t in product(self._uncertain.intersection(horizon.ramps), horizon.points):
            own.ramp[name, t] = own.disturbance[name, horizon.sample_of[t]].value

    def _share_moves(self, own: Any, path: tuple[int, ...]) -> list[Any]:
        """Tie a path's moves to those of an earlier path with the same past. Returns the moves that now follow."""
        followers = []
        for (name, k), move in own.input.items():
            leader = self._leaders.setdefault((name, k, path[:k]), move)
            if leader is move:
                continue
            followers.append(self._tie(move, leader))
            for rows in (own.rate_limit, own.component("held_past_the_end")):
                if rows is not None and (name, k) in rows:
                    rows[name, k].deactivate()
        return followers

    def _share_lengths(self, own: Any) -> list[Any]:
        """Let a path end when the nominal one does. Returns its samples' lengths, which now follow."""
        return [self._tie(length, self._first.model.length[k]) for k, length in own.length.items()]

    def _tie(self, follower: Any, leader: Any) -> Any:
        """Make a variable equal to another, which keeps the bounds for both. Returns the first."""
        follower.bounds = None, None
        self.model.shared.add(follower == leader)
        return follower

    def _drop_repeated_relations(self, horizon: Horizon, path: tuple[int, ...]) -> None:
        """A relation between shared moves is posed once, since a repeated equality is singular."""
        for (name, k), row in horizon.model.relation.items():
            if unknown := horizon.moves.relations[name].inputs & self._uncertain:
                raise InputError(f"uncertain.{min(unknown)}: the relation {name} needs its value; remove one")
            if self._leaders.setdefault(("relation", name, k, path[:k]), row) is not row:
                row.deactivate()

    @property
    def goal(self) -> Goal:
        return self._first.goal

    @goal.setter
    def goal(self, goal: Goal) -> None:
        for horizon in self._horizons:
            horizon.goal = goal

    @property
    def settings(self) -> Settings:
        return self._first.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        for horizon in self._horizons:
            horizon.settings = settings

    def held(self, name: str, sample: int) -> Any:
        return self._first.held(name, sample)

    def signal(self, name: str, point: float) -> Expr:
        return self._first.signal(name, point)

    def beyond_training(self, measurement: Mapping[str, float]) -> tuple[str, ...]:
        return self._first.beyond_training(measurement)

    def margin(self, name: str, sign: int, probability: float) -> float | None:
        return self._first.margin(name, sign, probability)

    def look_ahead(self, time: float, previous: Mapping[str, float], disturbances: Mapping[str, Profile]) -> bool:
        varies = [horizon.look_ahead(time, previous, disturbances, self._uncertain) for horizon in self._horizons]
        return any(varies)

    def back_off(self, margins: Mapping[tuple[str, str, str], float]) -> None:
        for horizon in self._horizons:
            horizon.back_off(margins)

    def measure(self, measurement: Mapping[str, float]) -> None:
        for horizon in self._horizons:
            horizon.measure(measurement)

    def anticipate(self, inputs: Mapping[str, float]) -> None:
        for horizon in self._horizons:
            horizon.anticipate(inputs)

    def start_from(self, plan: np.ndarray) -> None:
        for horizon in self._horizons:
            horizon.start_from(plan)

    def before_solve(self) -> None:
        for horizon in self._horizons:
            horizon.before_solve()

    def complete(self) -> None:
        for horizon in self._horizons:
            horizon.complete()

    def refine(self, plan: np.ndarray) -> bool:
        changed = [horizon.refine(plan) for horizon in self._horizons]
        return any(changed)

    def sizes(self) -> dict[int, float]:
        return {key: size for horizon in self._horizons for key, size in horizon.sizes().items()}

    def place(self, data: Any) -> tuple[int, Any] | None:
        block = data.parent_block()
        while block is not None and id(block) not in self._owners:
            block = block.parent_block()
        return None if block is None else self._owners[id(block)].place(data)
