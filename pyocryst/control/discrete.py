"""A surrogate's dynamics over the horizon, with the correction that removes steady offsets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, Param, Var, value

from pyocryst.control.delay import slow_samples
from pyocryst.control.goal import Goal
from pyocryst.control.history import History
from pyocryst.control.horizon import Horizon
from pyocryst.control.settings import Settings
from pyocryst.errors import InputError, suggest, under
from pyocryst.solvers.dense import Repeated
from pyocryst.solvers.expressions import Expr
from pyocryst.surrogates.derivatives import DenseForm
from pyocryst.surrogates.embedding import embed, set_inputs
from pyocryst.surrogates.network import Dense
from pyocryst.surrogates.surrogate import Signal, Surrogate

MARGIN = 0.02
"""A signal has left its training range once it is beyond it by this share of the range."""
RANGE_PENALTY = 1000.0
"""The cost, per sample, of a predicted output that is one standard deviation further out than that."""
BACK_OFF = 2.0
"""A slow signal keeps this many of its recent errors, summed in squares over its delay, away from a soft limit."""
MAX_WEIGHTS = 5_000_000


def trusted(signal: Signal) -> tuple[float, float]:
    """The range in which a surrogate is taken at its word."""
    margin = MARGIN * (signal.high - signal.low) or 1e-6 * abs(signal.mean)
    return signal.low - margin, signal.high + margin


class Discrete(Horizon):
    """One embedded network for each sample. Past values are the earlier samples' own variables, not copies.

    `output[name, t]` is in standard deviations from the training mean.
    """

    def __init__(self, surrogate: Surrogate, goal: Goal, settings: Settings) -> None:
        self.surrogate, self._history = surrogate, History(surrogate, settings.bias_gain)
        self._inputs, self._outputs = ({s.name: s for s in group} for group in (surrogate.inputs, surrogate.outputs))
        self._check(goal, settings)
        inputs = {}
        for name, term in goal.inputs.items():
            with under(f"inputs.{name}: outside the surrogate's training range"):
                inputs[name] = replace(term, scale=term.unit).within(self._inputs[name].low, self._inputs[name].high)
        super().__init__(replace(goal, inputs=inputs), settings, [u for u in self._inputs if u not in inputs])
        self.initial_inputs = {name: signal.mean for name, signal in self._inputs.items()}
        self.set_points(range(1, settings.horizon + 1))
        m, states, ages = self.model, range(surrogate.states), range(surrogate.lag + 1)
        m.output = Var(list(self._outputs), m.points)
        m.hidden, m.first_hidden = Var(states, m.points), Var(states)
        m.outside = Var(list(self._outputs), m.points, within=NonNegativeReals)
        m.past_output = Param(list(self._outputs), ages, initialize=0.0, mutable=True)
        m.past_input = Param(list(self._inputs), ages[1:], initialize=0.0, mutable=True)
        m.at_start = Param(initialize=0.0, mutable=True, doc="1 while the first move also stands for those before it")
        m.bias = Param(range(len(self._outputs) + surrogate.states), initialize=0.0, mutable=True)
        m.step = Block(m.samples)
        self._add_networks("next", m.step, {k: self._window(k) + self._state(k) for k in m.samples})
        m.output_step = Constraint(list(self._outputs), m.samples, rule=self._output_step)
        m.hidden_step = Constraint(states, m.samples, rule=self._hidden_step)
        if surrogate.states:
            m.estimator = Block([0])
            self._add_networks("state", m.estimator, {0: self._window(0) + [0.0] * surrogate.states})
            m.estimate = Constraint(states, rule=lambda m, j: m.first_hidden[j] == m.estimator[0].outputs[j])
        m.in_range = Constraint(list(self._outputs), [-1, 1], m.points, rule=self._in_range)
        self.add_goal(RANGE_PENALTY * sum(m.outside.values()))
        slow = slow_samples(surrogate, inputs, settings.horizon)
        self._slow = {y: slow[y] for y, limit in goal.limits.items() if limit.penalty is not None and slow.get(y)}
        # The last plan, the rows of history that it was made with, and those that the horizon now starts from.
        self._plan, self._planned_rows, self._rows = np.empty((0, len(inputs))), 0, 0

    def _check(self, goal: Goal, settings: Settings) -> None:
        surrogate, known = self.surrogate, {**self._inputs, **self._outputs}
        if surrogate.sample_time is not None and abs(surrogate.sample_time / settings.sample_time - 1) > 1e-3:
            raise InputError(
                f"the surrogate steps by {surrogate.sample_time:g} s and the controller by {settings.sample_time:g} s; "
                "set that sample time, or train again"
            )
        if settings.terminal_target:
            raise InputError("terminal_target: this needs a first-principles model; turn it off and look further ahead")
        for name in goal.inputs.keys() - self._inputs.keys():
            raise InputError(
                f'the surrogate has no input "{name}"; train again with it, or {suggest(name, self._inputs)}'
            )
        for name in goal.signals:
            if name not in known:
                raise InputError(
                    f'the surrogate does not predict "{name}"; train again with it, or {suggest(name, known)}'
                )
        weights = settings.horizon * sum(
            node.weights.size for node in surrogate.network.nodes if isinstance(node, Dense)
        )
        if weights > MAX_WEIGHTS:
            raise InputError(f"horizon: {weights:,} weights over the horizon exceed {MAX_WEIGHTS:,}; shorten it")

    def _window(self, k: int) -> list[Expr]:
        m, ages = self.model, range(self.surrogate.lag + 1)

        def y(name: str, row: int) -> Expr:
            return self.signal(name, row) if row > 0 else m.past_output[name, -row]

        def u(name: str, row: int) -> Expr:
            if row >= 0:
                return self.held(name, row)
            return m.past_input[name, -row] + (m.at_start * self.held(name, 0) if self.surrogate.knows_start else 0)

        return [
            get(name, k - age)
            for get, names in ((y, self._outputs), (u, self._inputs))
            for age in ages
            for name in names
        ]

    def _state(self, k: int) -> list[Expr]:
        m = self.model
        return [m.hidden[j, k] if k else m.first_hidden[j] for j in range(self.surrogate.states)]

    def _add_networks(self, output: str, blocks: Block, arguments: Mapping[int, list[Expr]]) -> None:
        form = DenseForm(self.surrogate.network, output)
        columns = form.columns.tolist()
        matrix = self.settings.network == "matrix"
        for block in blocks.values():
            embed(
                block, self.surrogate.network, output, formulation="reduced-space" if matrix else self.settings.network
            )
        wires = Constraint(columns, list(blocks), rule=lambda _, i, k: blocks[k].inputs[i] == arguments[k][i])
        self.model.add_component(f"{blocks.local_name}_inputs", wires)
        inputs = [[block.inputs[i] for i in columns] for block in blocks.values()]
        if matrix:
            outputs = [list(block.outputs.values()) for block in blocks.values()]
            self.repeated.append(Repeated(form, inputs, outputs, list(blocks.values())))
        self.definitions[0].extend(wires.values())
        self.definitions[1].extend(variable for group in inputs for variable in group)

    def _output_step(self, m: Block, name: str, k: int) -> Expr:
        j = list(self._outputs).index(name)
        return (self.signal(name, k + 1) - m.step[k].outputs[j] - m.bias[j]) / self._outputs[name].std == 0

    def _hidden_step(self, m: Block, j: int, k: int) -> Expr:
        place = len(self._outputs) + j
        return m.hidden[j, k + 1] == m.step[k].outputs[place] + m.bias[place]

    def _in_range(self, m: Block, name: str, sign: int, t: int) -> Expr:
        signal = self._outputs[name]
        return sign * (self.signal(name, t) - trusted(signal)[sign > 0]) / signal.std <= m.outside[name, t]

    @property
    def needs(self) -> Sequence[str]:
        return list(self._outputs)

    def signal(self, name: str, point: float) -> Expr:
        if name in self._inputs:
            return self.held(name, self.sample_of[point])
        if name not in self._outputs:
            raise InputError(f'there is no signal "{name}"; {suggest(name, [*self._inputs, *self._outputs])}')
        return self._outputs[name].mean + self._outputs[name].std * self.model.output[name, point]

    def measure(self, measurement: Mapping[str, float]) -> None:
        self._start_from(self._history, measurement)

    def anticipate(self, inputs: Mapping[str, float]) -> None:
        self._start_from(self._history.copy(), inputs)

    def _start_from(self, history: History, row: Mapping[str, float]) -> None:
        m = self.model
        history.add(*(np.array([row.get(name, np.nan) for name in names]) for names in (self._outputs, self._inputs)))
        if not history.rows:
            return
        m.at_start = float(history.at_start)
        for parameter, rows in ((m.past_output, history.y), (m.past_input, history.u)):
            for member, number in zip(parameter.values(), rows[::-1].T.ravel().tolist(), strict=True):
                member.value = 0.0 if history.at_start and parameter is m.past_input else number
        m.bias.store_values(dict(enumerate(history.bias.tolist())))
        self._rows = history.rows
        if self._slow and len(self._plan):
            self._adapt_limits(history)

    def refine(self, plan: np.ndarray) -> bool:
        self._plan, self._planned_rows = plan, self._rows
        return False

    def _adapt_limits(self, history: History) -> None:
        """Allow for the model's errors in the soft limits of signals that the inputs reach late.

        Such an error cannot be mended once it shows, so the limit backs off while the model errs. Within the delay
        it asks for no more than the last plan gives, or a small excess would be met with huge moves.
        """
        surrogate, steps, start = self.surrogate, max(self._slow.values()), self.surrogate.lag + 1
        rows = np.fmin(history.rows - self._planned_rows + np.arange(steps + 1), len(self._plan) - 1)
        planned = dict(zip(self.goal.inputs, self._plan[rows].T, strict=True))
        u = [planned[n] if n in planned else [value(self.held(n, k)) for k in range(steps + 1)] for n in self._inputs]
        with np.errstate(all="ignore"):
            y = surrogate.free_run(history.y, np.vstack([history.u, np.transpose(u)]), history.bias)[start:]
        for name, count in self._slow.items():
            j = list(self._outputs).index(name)
            margins = BACK_OFF * np.sqrt(history.variance[j] * np.fmin(self.points, count))
            for side, (sign, _) in self.goal.limits[name].sides().items():
                bounds = np.array(self._given["bound", (name, side)]) - sign * margins
                bounds[:count] = sign * np.fmax(sign * bounds[:count], sign * y[:count, j])
                for t, bound in enumerate(bounds.tolist(), 1):
                    self.model.bound[name, side, t] = bound

    def beyond_training(self, measurement: Mapping[str, float]) -> tuple[str, ...]:
        signals = {**self._inputs, **self._outputs}
        ranges = ((name, measurement[name], *trusted(signals[name])) for name in signals if name in measurement)
        return tuple(name for name, number, low, high in ranges if not low <= number <= high)

    def simulate(self) -> None:
        m, surrogate = self.model, self.surrogate
        state = surrogate.estimate(np.array([value(entry) for entry in self._window(0)]))
        m.first_hidden.set_values(dict(enumerate(state.tolist())))
        for k in m.samples:
            result = (
                surrogate.advance(np.array([value(entry) for entry in self._window(k)]), state) + self._history.bias
            )
            outputs, state = np.split(np.nan_to_num(result), [len(self._outputs)])
            for (name, signal), number in zip(self._outputs.items(), outputs.tolist(), strict=True):
                low, high = trusted(signal)  # a guess that has run away is of no use beyond here
                m.output[name, k + 1].value = (min(max(number, low), high) - signal.mean) / signal.std
                m.outside[name, k + 1].value = 0.0
            for j, number in enumerate(state.tolist()):
                m.hidden[j, k + 1].value = number
        self.complete()

    def complete(self) -> None:
        m = self.model
        blocks = [*m.step.items(), *(m.estimator.items() if self.surrogate.states else ())]
        for k, block in blocks:
            set_inputs(block, [value(entry) for entry in self._window(k) + self._state(k)])

    @cached_property
    def _inside(self) -> list[list[Any]]:
        """Each sample's own variables and rows, in the same order."""
        return [list(block.component_data_objects((Var, Constraint))) for block in self.model.step.values()]

    @cached_property
    def _places(self) -> dict[int, tuple[int, Any]]:
        return {
            id(data): (k, later)
            for k, (own, following) in enumerate(pairwise([*self._inside, [None] * len(self._inside[0])]))
            for data, later in zip(own, following, strict=True)
        }

    def place(self, data: Any) -> tuple[int, Any] | None:
        return super().place(data) if data.parent_block() is self.model else self._places.get(id(data))

    def magnitudes(self) -> dict[int, float]:
        """Outputs and hidden states are of order one. The networks' own variables may have the signals' units."""
        found: dict[int, float] = {}
        for alike in zip(*self._inside, strict=True):
            if alike[0].ctype is Var:
                found |= dict.fromkeys(map(id, alike), max(abs(member.value or 0.0) for member in alike) or 1.0)
        return found
