"""The Pyomo model of one look-ahead: inputs, cost and limits. A subclass adds the dynamics."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Param, RangeSet, Set, Var, value

from pyocryst.control.goal import Goal
from pyocryst.control.inputs.bound_profiles import just_before
from pyocryst.control.inputs.relations import Relation, written_relations
from pyocryst.control.move import InputBounds
from pyocryst.control.settings import Settings
from pyocryst.errors import InputError
from pyocryst.simulation.schedule import Profile, value_at
from pyocryst.solvers.symbolic.dense_parts import Repeated
from pyocryst.solvers.symbolic.expressions import Expr

MAX_VARIABLES = 200_000


class Horizon(ABC):
    """`input[name, k]` is held from sample k to the next move.

    Signals are read at `points`, the last of each sample at its end. Time is counted in samples from now, because
    pyomo.dae rounds its points to six decimals. `disturbance[name, k]` is a value at the start of a sample. It holds
    through it, except for the `ramps`, which move on through `ramp[name, t]` at each point.
    """

    def __init__(self, goal: Goal, settings: Settings, disturbances: Sequence[str], ramps: Sequence[str] = ()) -> None:
        self.goal, self.settings, self.ramps = goal, settings, list(ramps)
        self.model = m = ConcreteModel(name="horizon")
        m.samples = RangeSet(0, settings.horizon - 1)
        m.moves = Set(initialize=settings.moves)
        self._move_of = list(accumulate((k if k in m.moves else 0 for k in m.samples), max))
        scheduled = [name for name, term in goal.inputs.items() if term.varies]
        m.input_min, m.input_max = (Param(scheduled, m.moves, initialize=x, mutable=True) for x in (-np.inf, np.inf))

        def bounds(_: Any, name: str, k: int) -> tuple[Any, Any]:
            term = goal.inputs[name]
            return (m.input_min[name, k], m.input_max[name, k]) if term.varies else (term.min, term.max)

        m.input = Var(list(goal.inputs), m.moves, bounds=bounds)
        m.previous = Param(list(goal.inputs), initialize=0.0, mutable=True)
        m.disturbance = Param(disturbances, m.samples, initialize=0.0, mutable=True)
        self.points: list[float] = []
        self.ends: list[float] = []
        self.sample_of: dict[float, int] = {}
        self.definitions: tuple[list[Any], list[Any]] = ([], [])
        """Equations, and the variables that they determine, which a solver may substitute out."""
        self.repeated: list[Repeated] = []
        """Blocks that pyocryst's own solver evaluates as matrices."""
        self.model_relations: list[Relation] = []
        """The dynamics' own constraints between inputs."""
        self.start = 0.0
        self.initial_inputs: dict[str, float] = {}
        """The time and the inputs, until a measurement gives them."""
        self._given: dict[tuple[str, tuple[str, ...]], list[float]] = {}

    @property
    @abstractmethod
    def needs(self) -> Sequence[str]:
        """The entries of a measurement that the dynamics start from."""

    @abstractmethod
    def signal(self, name: str, point: float) -> Expr:
        """A signal at one of the points."""

    @abstractmethod
    def measure(self, measurement: Mapping[str, float]) -> None:
        """Start the dynamics from the finite entries of a measurement. Called at every step, complete or not."""

    @abstractmethod
    def anticipate(self, inputs: Mapping[str, float]) -> None:
        """Start the dynamics from where these inputs will take the last measurement in one sample."""

    @abstractmethod
    def simulate(self) -> None:
        """Give the dynamics' variables the values that follow from the model's present inputs."""

    @abstractmethod
    def magnitudes(self) -> dict[int, float]:
        """By id, the size below which a variable of the dynamics counts as small. Called after `simulate`."""

    def out_of_reach(self) -> Iterable[tuple[Any, str]]:
        """The variables on which a user's constraint or bound would have no effect, each with the reason."""
        return ()

    def complete(self) -> None:  # noqa: B027
        """Give values to the variables that a solver does not see."""

    def before_solve(self) -> None:  # noqa: B027
        """Drop what was kept from the last solve."""

    def refine(self, plan: np.ndarray) -> bool:
        """Check the dynamics' accuracy under a plan. Returns whether they had to change, so that it is void."""
        return False

    def beyond_training(self, measurement: Mapping[str, float]) -> tuple[str, ...]:
        """The measured signals that are outside the range in which the dynamics hold."""
        return ()

    def margin(self, name: str, sign: int, probability: float) -> float | None:
        """What sign·(true − predicted) of a signal stays under over the next sample, if the dynamics know."""
        return None

    def back_off(self, margins: Mapping[tuple[str, str], float]) -> None:
        """Tighten sides of limits by so much, all along the horizon."""
        self.model.back_off.store_values(dict(margins))

    def sizes(self) -> dict[int, float]:
        """`magnitudes`, with those of the inputs."""
        inputs = {id(member): self.goal.inputs[name].size for (name, _), member in self.model.input.items()}
        return self.magnitudes() | inputs

    def held(self, name: str, sample: int) -> Any:
        """A manipulated input or a disturbance during a sample."""
        m = self.model
        return m.input[name, self._move_of[sample]] if name in self.goal.inputs else m.disturbance[name, sample]

    def input_at(self, name: str, point: float) -> Any:
        """A manipulated input or a disturbance at one of the points."""
        return self.model.ramp[name, point] if name in self.ramps else self.held(name, self.sample_of[point])

    def set_points(self, points: Sequence[float]) -> None:
        """Declare the points, in order and equally many in each sample."""
        self.points = list(points)
        each = len(points) // self.settings.horizon
        self.sample_of = {point: i // each for i, point in enumerate(points)}
        self.ends = self.points[each - 1 :: each]
        self.model.points = Set(initialize=self.points)
        if self.ramps:
            self.model.ramp = Param(self.ramps, self.model.points, initialize=0.0, mutable=True)

    def _add_relations(self) -> None:
        """Each holds where the inputs may change. The model's own inequalities are among its path constraints."""
        m, written = self.model, written_relations(self.goal.relations, self.input_names)
        self.bounds = InputBounds(self.goal.inputs, [*written, *self.model_relations])
        self.relations = {one.name: one for one in self.model_relations if one.is_equality}
        for one in written:
            if self.relations.setdefault(one.name, one) is not one:
                raise InputError(f"relations.{one.name}: the model has a constraint of this name; rename one")
        m.move_time = Param(m.moves, initialize=0.0, mutable=True)

        def rule(_: Any, name: str, k: int) -> Expr:
            relation = self.relations[name]
            residual = relation.residual({u: self.held(u, k) for u in self.input_names}, m.move_time[k])
            return 0 if relation.is_equality else None, residual, 0

        m.relation = Constraint(list(self.relations), m.moves, rule=rule)

    @property
    def input_names(self) -> list[str]:
        """The manipulated inputs, and then the disturbances."""
        return [*self.goal.inputs, *(name for name, k in self.model.disturbance if k == 0)]

    def add_goal(self, extra_cost: Expr = 0.0) -> None:
        """Add the limits and the objective, once `signal` works."""
        m, goal = self.model, self.goal
        self._add_relations()
        sides = {(name, side): sign for name, limit in goal.limits.items() for side, (sign, _) in limit.sides().items()}
        soft = {name: limit.penalty for name, limit in goal.limits.items() if limit.penalty is not None}
        rate_limited = {name: term for name, term in goal.inputs.items() if term.max_move is not None}
        m.setpoint = Param(list(goal.track), m.samples, initialize=0.0, mutable=True)
        m.sides = Set(initialize=list(sides), dimen=2)
        m.bound = Param(m.sides, m.points, initialize=0.0, mutable=True)
        m.back_off = Param(m.sides, initialize=0.0, mutable=True)
        m.allowed_move = Param(list(rate_limited), m.moves, initialize=1.0, mutable=True, doc="In units of max_move")
        m.excess = Var(list(soft), m.points, within=NonNegativeReals, initialize=0.0, doc="In units of the scale")

        def before(name: str, k: int) -> Any:
            return self.held(name, k - 1) if k else m.previous[name]

        def limit(_: Any, name: str, side: str, t: float) -> Expr:
            excess = sides[name, side] * (self.signal(name, t) - m.bound[name, side, t]) + m.back_off[name, side]
            return excess / goal.limits[name].unit - (m.excess[name, t] if name in soft else 0) <= 0

        def rate_limit(_: Any, name: str, k: int) -> Expr:
            change = (m.input[name, k] - before(name, k)) / rate_limited[name].max_move
            return -m.allowed_move[name, k], change, m.allowed_move[name, k]

        # Gauss-Newton's Hessian is that of the cost alone, once the signals in it are variables.
        units = {name: term.scale for name, term in goal.rewards.items()} | {y: t.unit for y, t in goal.track.items()}
        lifted = [] if self.settings.hessian == "exact" else list(units)
        m.scored = Var(lifted, m.samples, initialize=0.0, doc="In units of the scale")
        m.score = Constraint(
            lifted, m.samples, rule=lambda m, y, k: m.scored[y, k] == self.signal(y, self.ends[k]) / units[y]
        )

        def scored(name: str, k: int) -> Expr:
            return units[name] * m.scored[name, k] if lifted else self.signal(name, self.ends[k])

        def stage_cost(k: int) -> Expr:
            return goal.stage_cost(
                {name: scored(name, k) for name in (*goal.track, *goal.rewards)},
                {name: m.setpoint[name, k] for name in goal.track},
                {name: self.held(name, k) for name in goal.inputs},
                {name: before(name, k) for name in goal.inputs},
            )

        m.limit = Constraint(m.bound.index_set(), rule=limit)
        m.rate_limit = Constraint(list(rate_limited), m.moves, rule=rate_limit)
        penalties = sum(soft[name] * excess for (name, _), excess in m.excess.items())
        m.cost = Objective(expr=sum(stage_cost(k) for k in m.samples) + penalties + extra_cost)

    def look_ahead(
        self,
        time: float,
        previous: Mapping[str, float],
        disturbances: Mapping[str, Profile],
        uncertain: Collection[str] = (),
    ) -> bool:
        """Set the data of the horizon that starts at `time`. Returns whether any of it varies along the way.

        The `uncertain` disturbances keep the values that a tree has given them.
        """
        certain = {name: profile for name, profile in disturbances.items() if name not in uncertain}
        m, step = self.model, self.settings.sample_time
        for name in self.goal.inputs:
            m.previous[name] = previous[name]
        starts = {k: time + k * step for k in m.samples}
        ends = {k: time + (k + 1) * step for k in m.samples}
        points = {t: time + t * step for t in self.points}
        series: list[tuple[Any, tuple[str, ...], Profile, dict[Any, float]]] = []
        series += [(m.disturbance, (name,), profile, starts) for name, profile in certain.items()]
        # Just before each point, because a jump at the end of a sample belongs to the next.
        reached = {t: just_before(moment) for t, moment in points.items()}
        series += [(m.ramp, (name,), profile, reached) for name, profile in certain.items() if name in self.ramps]
        series += [(m.setpoint, (name,), term.setpoint, ends) for name, term in self.goal.track.items()]
        for name, limit in self.goal.limits.items():
            read_at = reached if name in self.goal.inputs else points
            series += [(m.bound, (name, side), bound, read_at) for side, (_, bound) in limit.sides().items()]
        varies = self._bound_inputs(
            list(starts.values()), np.array([previous[u] for u in self.goal.inputs]), disturbances
        )
        for parameter, key, profile, times in series:
            if callable(profile) and self.settings.preview:
                values = [value_at(profile, t) for t in times.values()]
            else:
                values = [value_at(profile, time)] * len(times)
            if self._given.get((parameter.local_name, key)) != values:
                self._given[parameter.local_name, key] = values
                for place, number in zip(times, values, strict=True):
                    parameter[*key, place] = number
            varies |= min(values) != max(values)
        return varies

    def _bound_inputs(self, starts: list[float], last: np.ndarray, disturbances: Mapping[str, Profile]) -> bool:
        """Set the bounds and rate limits of the moves. Returns whether the bounds vary along the horizon."""
        m, step, moves, bounds = self.model, self.settings.sample_time, self.settings.moves, self.bounds
        if not self.settings.preview:
            starts = starts[:1] * len(starts)
        block_ends = dict(zip(moves, [starts[k - 1] + step for k in (*moves[1:], len(starts))], strict=True))
        bounds.look_ahead([(starts[move], block_ends[move]) for move in self._move_of], disturbances)
        allowed = bounds.allowed_moves(last, moves)
        for i, (name, term) in enumerate(self.goal.inputs.items()):
            for j, k in enumerate(moves if term.varies or term.max_move else ()):
                if term.varies:
                    m.input_min[name, k], m.input_max[name, k] = bounds.lows[k, i].item(), bounds.highs[k, i].item()
                if term.max_move:
                    m.allowed_move[name, k].value = allowed[j, i].item() / term.max_move
        if self.relations:
            m.move_time.store_values({k: starts[k] for k in moves})
        return bool((bounds.lows != bounds.low).any() or (bounds.highs != bounds.high).any())

    def given_bounds(self, name: str, side: str) -> np.ndarray:
        """One side of a limit at each point, as `look_ahead` set it."""
        return np.array(self._given["bound", (name, side)])

    def set_inputs(self, plan: np.ndarray) -> None:
        """Give the inputs the values of a plan: one row per sample, one column per input."""
        for member, number in zip(self.model.input.values(), plan[self.settings.moves].T.ravel().tolist(), strict=True):
            if not member.fixed:
                member.set_value(number, skip_validation=True)

    def start_from(self, plan: np.ndarray) -> None:
        """Initialise every variable by simulating a plan."""
        m = self.model
        self.set_inputs(plan)
        self.simulate()
        for variable, row in zip(m.scored.values(), m.score.values(), strict=True):
            variable.value = value(row.expr.args[1], exception=False) or 0.0
        for excess in m.excess.values():
            excess.value = 0.0
        for (name, _, t), row in m.limit.items():
            if (name, t) in m.excess:
                m.excess[name, t].value += max(value(row.body, exception=False) or 0.0, 0.0)

    def place(self, data: Any) -> tuple[int, Any] | None:
        """The sample that a variable or a row belongs to, and its counterpart one sample later, if any."""
        component, index = data.parent_component(), data.index()
        if not component.is_indexed():
            return None
        *rest, last = index if type(index) is tuple else (index,)
        axis = list(component.index_set().subsets())[-1]
        if axis is self.model.samples or axis is self.model.moves:
            sample, later = last, last + 1
        elif (axis is self.model.points or axis is self.model.component("time")) and last in self.sample_of:
            sample, ahead = (self.sample_of[last], self.model.points.ord(last) + len(self.points) // len(self.ends))
            later = self.points[ahead - 1] if ahead <= len(self.points) else None
        else:
            return None
        if (*rest, later) not in component:
            return sample, None
        return sample, component[*rest, later]
