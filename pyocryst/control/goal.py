"""What a controller is asked to do, and the cost that says how well it did."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from pyocryst import checks
from pyocryst.control.batch.final import Final
from pyocryst.control.goal_terms import Input, Limit, Reward, Track, check_terms, signal_cost, signals_of
from pyocryst.control.inputs.bound_profiles import just_before
from pyocryst.control.inputs.relations import written_relations
from pyocryst.errors import InputError, suggest
from pyocryst.simulation.schedule import Profile


@dataclass(frozen=True)
class Goal:
    """The inputs that a controller may move and what it should achieve.

    Each field is a dictionary by signal name. A signal is any input, state or output of the model.

    Attributes:
        inputs: An Input for each input to move.
        track: A Track for each signal with a setpoint.
        rewards: A Reward for each signal with an economic value.
        limits: A Limit for each signal with bounds.
        relations: Hard equalities and inequalities between inputs, such as `{"total": "u + w = 1"}`. Each has a name
            of your choice, and two formulas of inputs and the time `t` around =, <= or >=.
        final: The terms that count only at the end of the horizon.
    """

    inputs: Mapping[str, Input]
    track: Mapping[str, Track] = field(default_factory=dict)
    _: KW_ONLY
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    relations: Mapping[str, str] = field(default_factory=dict)
    final: Final = field(default_factory=Final)

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("inputs: there is nothing to move; give at least one input a min and a max")
        check_terms(self, inputs=Input, track=Track, rewards=Reward, limits=Limit)
        checks.instance("final", self.final, Final, "Final(track, rewards=..., limits=...)")
        if not isinstance(self.relations, Mapping):
            raise InputError(f'relations: {self.relations!r} is no dictionary; write {{"total": "u + w = 1"}}')
        for relation in written_relations(self.relations):
            if relation.inputs.isdisjoint(self.inputs):
                raise InputError(f"relations.{relation.name}: it holds no moved input; use {', '.join(self.inputs)}")

    @property
    def signals(self) -> list[str]:
        """The signals that are tracked, rewarded or limited, also at the end, and those that a limit follows."""
        return list(dict.fromkeys([*signals_of(self.track, self.rewards, self.limits), *self.final.signals]))

    def chance_limits(self) -> list[tuple[str, str, Limit]]:
        """Each limit with a probability: the key of its table, its signal, and itself."""
        tables = {"limits": self.limits, "final.limits": self.final.limits}
        return [(key, y, limit) for key, table in tables.items() for y, limit in table.items() if limit.probability]

    def with_setpoint(self, name: str, setpoint: Profile) -> "Goal":
        """The goal with another setpoint for a tracked signal, whose scale stays."""
        if name not in self.track:
            raise InputError(f'"{name}" is not tracked; {suggest(name, self.track)}')
        term = replace(self.track[name], setpoint=setpoint, scale=self.track[name].unit)
        return replace(self, track={**self.track, name: term})

    def stage_cost(
        self,
        signals: Mapping[str, Any],
        setpoints: Mapping[str, Any],
        inputs: Mapping[str, Any],
        previous: Mapping[str, Any],
        length: Any = 1,
    ) -> Any:
        """One sample's cost, from numbers or Pyomo expressions. Signals and setpoints are those at its end.

        The last sample of a batch may be cut short. All but its move then counts by its `length`, a share of 1.
        """
        rewards = sum(term.reward * inputs[name] / term.unit for name, term in self.inputs.items())
        moves = sum(term.move_weight * ((inputs[u] - previous[u]) / term.unit) ** 2 for u, term in self.inputs.items())
        return length * (signal_cost(self.track, self.rewards, signals, setpoints) - rewards) + moves

    def violations(self, signals: Mapping[str, float], time: float) -> list[float]:
        """Each bound's excess in percent of the bound, or of the scale where the bound is zero."""
        return [
            100 * excess / (abs(bound) or limit.unit)
            for name, limit in self.limits.items()
            for excess, bound in limit.excesses(name, signals, just_before(time) if name in self.inputs else time)
        ]
