"""A goal in a horizon's Pyomo model: its limits, and its cost in each sample and at the end."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import isnan
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, NonNegativeReals, Objective, Param, Set, Var, is_constant

from pyocryst.control.batch.sample_lengths import SampleLengths
from pyocryst.control.goal import Goal
from pyocryst.control.goal_terms import Limit, Reward, Track
from pyocryst.control.inputs.move_rows import MoveRows
from pyocryst.control.settings import Settings
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.present_values import evaluate

FIRST_PENALTY = 1e3
"""The penalty that a hard final limit starts with. It only has to exceed the limit's multiplier, and `BatchPlanner`
raises it if it does not."""
AMPLE_PENALTY = 1e5
"""A soft limit's penalty is scaled up with a tiny cost, but no further than this. Beside a cost of order 1 it then acts
as a hard limit, and a larger one would only drown the cost."""


class CostSize(NamedTuple):
    """The sum of the magnitudes of a cost's terms, with each input moving through its range.

    `actual` has the tracking errors as they are. `nominal` has errors as large as the setpoint or the signal's first
    value, and so stays the same whether the plan rests on its setpoints or an unstable plant runs away.
    """

    actual: float
    nominal: float


class GoalRows:
    """The components for the end have the same names as those for the samples, after `final_`.

    `signal(name, point)` is a signal's expression, and `sample_of` has each point's sample.
    """

    def __init__(
        self,
        model: Block,
        goal: Goal,
        settings: Settings,
        lengths: SampleLengths,
        signal: Callable[[str, float], Expr],
        sample_of: Mapping[float, int],
    ) -> None:
        self._model, self._goal, self._settings, self._lengths = model, goal, settings, lengths
        self._signal, self._sample_of = signal, sample_of
        self._ends = list({sample: point for point, sample in sample_of.items()}.values())
        """The last point of each sample."""

    def add(self, moves: MoveRows, end_cost: Expr, safeguards: Expr) -> None:
        """The limits and the objective. `safeguards` are penalties that are meant for a cost of ordinary size."""
        m, limits = self._model, self._goal.final.limits
        terms, penalties = self._stage_costs(moves) + end_cost, self._add_limits()
        if self._goal.final.signals or self._goal.final.time:
            terms += self._final_cost()
            penalties += self._add_final_limits()
        m.cost_factor = Param(initialize=1.0, mutable=True, doc="Brings a tiny or a huge cost to an ordinary size")
        m.penalty_factor = Param(initialize=1.0, mutable=True, doc="The same for the penalties of soft limits")
        self._end_cost = 0.0 if self._settings.terminal_target else end_cost
        self.cost = terms + penalties + safeguards / m.cost_factor
        """As the goal defines it, whatever the factor."""
        cost = m.cost_factor * terms + m.penalty_factor * penalties + safeguards
        if hard := [name for name, limit in limits.items() if limit.penalty is None]:
            m.cost_weight = Param(initialize=1.0, mutable=True, doc="0 while only the hard final limits count")
            m.final_penalty = Param(initialize=FIRST_PENALTY, mutable=True)
            cost = m.cost_weight * cost + m.final_penalty * sum(m.final_excess[name] for name in hard)
        m.cost = Objective(expr=cost)

    @property
    def cost_factor(self) -> float:
        """By which the objective exceeds the goal's cost."""
        return self._model.cost_factor.value

    def scale_cost(self, factor: float) -> None:
        """Set the `cost_factor`. The penalties keep their ratios to one another."""
        limits = [*self._goal.limits.values(), *self._goal.final.limits.values()]
        least = min((limit.penalty for limit in limits if limit.penalty is not None), default=AMPLE_PENALTY)
        self._model.cost_factor.value = factor
        self._model.penalty_factor.value = min(factor, max(AMPLE_PENALTY / least, 1.0))

    @property
    def has_cost(self) -> bool:
        """Whether anything counts but limits."""
        goal, final = self._goal, self._goal.final
        has_terms = any((goal.track, goal.rewards, final.track, final.rewards))
        return has_terms or self._size_without_signals() > 0 or not is_constant(self._end_cost)

    def cost_size(self) -> CostSize:
        """At the model's present values, without the penalties of limits."""
        m, goal, end = self._model, self._goal, self._ends[-1]
        ends = self._ends[: self._lengths.count]
        rewarded = [(name, term, t) for name, term in goal.rewards.items() for t in ends]
        rewarded += [(name, term, end) for name, term in goal.final.rewards.items()]
        tracked = [(y, term, t, m.setpoint[y, k]) for y, term in goal.track.items() for k, t in enumerate(ends)]
        tracked += [(name, term, end, m.final_setpoint[name]) for name, term in goal.final.track.items()]

        size = self._size_without_signals() + _magnitude(self._end_cost)
        size += sum(_magnitude(term.reward * self._signal(name, t) / term.scale) for name, term, t in rewarded)
        actual = nominal = size
        for name, term, t, setpoint in tracked:
            error = _magnitude(self._signal(name, t) - setpoint) / term.unit
            large_error = max(abs(setpoint.value), _magnitude(self._signal(name, ends[0]))) / term.unit
            actual += error * error
            nominal += large_error * large_error or error * error
        return CostSize(actual, nominal)

    def _size_without_signals(self) -> float:
        """That of the inputs' terms and of the price of time."""
        time, samples = self._goal.final.time, self._lengths.count
        size = 0.0 if time is None else abs(time.price) * samples * self._settings.sample_time
        for term in self._goal.inputs.values():
            span = term.size / term.unit
            size += samples * abs(term.reward) * span + term.move_weight * span**2
        return size

    def sizes(self) -> dict[int, float]:
        """By id, those of the `scored` signals where the cost has shown that their scales are no guide."""
        if self.cost_factor == 1:
            return {}
        scored = [*self._model.scored.items(), *getattr(self._model, "final_scored", {}).items()]
        largest: dict[str, float] = {}
        for (name, _), variable in scored:
            largest[name] = max(largest.get(name, 0.0), abs(variable.value))
        return {id(variable): largest[name] or 1.0 for (name, _), variable in scored}

    def _excess(self, name: str, limit: Limit, side: str, point: float, bound: Expr, back_off: Expr) -> Expr:
        """In units of the scale. A limit that follows a signal has its `bound` on top of that."""
        followed = self._signal(limit.followed[side], point) if side in limit.followed else 0
        sign, _ = limit.sides()[side]
        return (sign * (self._signal(name, point) - followed - bound) + back_off) / limit.unit

    def _add_limits(self) -> Expr:
        """Returns the penalties of the soft ones."""
        m, limits = self._model, self._goal.limits
        soft = {name: limit.penalty for name, limit in limits.items() if limit.penalty is not None}
        m.sides = Set(initialize=_sides(limits), dimen=2)
        m.bound = Param(m.sides, m.points, initialize=0.0, mutable=True)
        m.back_off = Param(m.sides, initialize=0.0, mutable=True)
        m.excess = Var(list(soft), m.points, within=NonNegativeReals, initialize=0.0, doc="In units of the scale")

        def rule(_: Any, name: str, side: str, t: float) -> Expr:
            excess = self._excess(name, limits[name], side, t, m.bound[name, side, t], m.back_off[name, side])
            return excess - (m.excess[name, t] if name in soft else 0) <= self._lengths.waiver(self._sample_of[t])

        m.limit = Constraint(m.bound.index_set(), rule=rule)
        return sum(soft[name] * excess for (name, _), excess in m.excess.items())

    def _add_final_limits(self) -> Expr:
        """Returns the penalties of the soft ones. The hard ones have an excess too."""
        m, limits = self._model, self._goal.final.limits
        m.final_sides = Set(initialize=_sides(limits), dimen=2)
        m.final_bound, m.final_back_off = (Param(m.final_sides, initialize=0.0, mutable=True) for _ in range(2))
        m.final_excess = Var(list(limits), within=NonNegativeReals, initialize=0.0, doc="In units of the scale")

        def rule(_: Any, name: str, side: str) -> Expr:
            bound, back_off = m.final_bound[name, side], m.final_back_off[name, side]
            return self._excess(name, limits[name], side, self._ends[-1], bound, back_off) - m.final_excess[name] <= 0

        m.final_limit = Constraint(m.final_sides, rule=rule)
        return sum(limit.penalty * m.final_excess[name] for name, limit in limits.items() if limit.penalty is not None)

    def _cost_signals(
        self, prefix: str, track: Mapping[str, Track], rewards: Mapping[str, Reward], samples: Any
    ) -> dict[int, dict[str, Expr]]:
        """The signals of a cost at the ends of some samples.

        Gauss-Newton's Hessian is that of the cost alone, once the signals in it are variables: `scored`.
        """
        units = {name: term.scale for name, term in rewards.items()} | {y: term.unit for y, term in track.items()}
        lifted = [] if self._settings.hessian == "exact" else list(units)
        scored = Var(lifted, samples, initialize=0.0, doc="In units of the scale")
        self._model.add_component(f"{prefix}scored", scored)

        def rule(_: Any, name: str, k: int) -> Expr:
            return scored[name, k] == self._signal(name, self._ends[k]) / units[name]

        self._model.add_component(f"{prefix}score", Constraint(lifted, samples, rule=rule))
        return {
            k: {y: units[y] * scored[y, k] if lifted else self._signal(y, self._ends[k]) for y in units}
            for k in samples
        }

    def _stage_costs(self, moves: MoveRows) -> Expr:
        m, goal = self._model, self._goal
        m.setpoint = Param(list(goal.track), m.samples, initialize=0.0, mutable=True)
        signals = self._cost_signals("", goal.track, goal.rewards, m.samples)
        return sum(
            goal.stage_cost(
                signals[k],
                {name: m.setpoint[name, k] for name in goal.track},
                {name: moves.held(name, k) for name in goal.inputs},
                {name: moves.before(name, k) for name in goal.inputs},
                self._lengths.of(k),
            )
            for k in m.samples
        )

    def _final_cost(self) -> Expr:
        m, final, last = self._model, self._goal.final, len(self._ends) - 1
        m.final_setpoint = Param(list(final.track), initialize=0.0, mutable=True)
        time_left = self._settings.sample_time * sum(self._lengths.of(k) for k in m.samples)
        signals = self._cost_signals("final_", final.track, final.rewards, [last])
        return final.cost(signals[last], m.final_setpoint, time_left)

    def start(self) -> None:
        """Give the variables here the values that go with the signals."""
        m = self._model
        _start_scored(m.scored, m.score)
        _start_excess(m.excess, [((name, t), row) for (name, _, t), row in m.limit.items()])
        if m.component("final_limit") is not None:
            _start_scored(m.final_scored, m.final_score)
            _start_excess(m.final_excess, [(name, row) for (name, _), row in m.final_limit.items()])


def _values_or_zero(expressions: Iterable[Expr]) -> list[float]:
    return [0.0 if isnan(number) else number for number in evaluate(expressions)]


def _magnitude(expression: Expr) -> float:
    return abs(_values_or_zero([expression])[0])


def _sides(limits: Mapping[str, Limit]) -> list[tuple[str, str]]:
    return [(name, side) for name, limit in limits.items() for side in limit.sides()]


def _start_scored(scored: Var, definitions: Constraint) -> None:
    signals = _values_or_zero(row.expr.args[1] for row in definitions.values())
    for variable, signal in zip(scored.values(), signals, strict=True):
        variable.value = signal


def _start_excess(excess: Var, limits: Sequence[tuple[Any, Any]]) -> None:
    """The least excess that keeps the `limits`. These are rows, each after the index that its excess would have."""
    for member in excess.values():
        member.value = 0.0
    soft = [(index, row) for index, row in limits if index in excess and row.has_ub()]
    for (index, _), beyond in zip(soft, _values_or_zero(row.body for _, row in soft), strict=True):
        excess[index].value += max(beyond, 0.0)
