"""The bounds, rate limits and relations that every controller keeps."""

from collections.abc import Mapping, Sequence

import numpy as np

from pyocryst.control.goal_terms import Input
from pyocryst.control.inputs.bound_profiles import held_range
from pyocryst.control.inputs.projection import Projection
from pyocryst.control.inputs.relations import Relation
from pyocryst.errors import InputError
from pyocryst.simulation.schedule import Profile, value_at


class InputBounds:
    """The bounds, rate limits and relations of the inputs. Arrays are in the order of `inputs`.

    `lows` and `highs` have a row for each sample since the last `look_ahead`. `first_share` is the share of the rate
    limits that the first of them has: less than 1 after a sample that was cut short.
    """

    def __init__(self, inputs: Mapping[str, Input], relations: Sequence[Relation] = ()) -> None:
        self._inputs = inputs
        self.max_move = np.array([term.max_move or np.inf for term in inputs.values()])
        self._project = Projection(relations, {name: term.size for name, term in inputs.items()})
        self.first_share = 1.0
        self.look_ahead([(0.0, 0.0)], {})

    @property
    def low(self) -> np.ndarray:
        """The lower bounds in the first sample."""
        return self.lows[0]

    @property
    def high(self) -> np.ndarray:
        """The upper bounds in the first sample."""
        return self.highs[0]

    def look_ahead(self, spans: Sequence[tuple[float, float]], disturbances: Mapping[str, Profile]) -> None:
        """Read the bounds of some samples. Each of the `spans` is the start and the end of the time that one covers."""
        ranges = np.empty((len(spans), len(self._inputs), 2))
        for i, (name, term) in enumerate(self._inputs.items()):
            ranges[:, i] = _ranges(name, term, spans if term.varies else spans[:1])
        self.lows, self.highs = ranges[..., 0], ranges[..., 1]
        self._starts, self._disturbances = [start for start, _ in spans], disturbances

    def admissible(self, wanted: np.ndarray, last: np.ndarray, sample: int = 0) -> np.ndarray:
        """The nearest move that keeps everything. Where none does, the rate limits give way, and then the relations."""
        sample = min(sample, len(self.lows) - 1)
        low, high, time = self.lows[sample], self.highs[sample], self._starts[sample]
        rate_limits = self._rate_limits(sample)
        reach = np.clip(last - rate_limits, low, high), np.clip(last + rate_limits, low, high)
        clipped = np.clip(wanted, *reach)
        if not self._project.relations:
            return clipped
        others = {name: value_at(profile, time) for name, profile in self._disturbances.items()}
        found = self._project(wanted, *reach, time, others)
        if found is None:
            found = self._project(last, low, high, time, others)
        return clipped if found is None else found

    def _rate_limits(self, sample: int) -> np.ndarray:
        return self.max_move if sample else self.max_move * self.first_share

    def allowed_moves(self, last: np.ndarray, moves: Sequence[int]) -> np.ndarray:
        """The rate limits at the samples `moves`. Each is raised where a bound or a relation forces a jump."""
        first_jump = np.abs(self.admissible(last, last) - last)
        allowed = []
        lowest = highest = last  # the range that the moves so far can reach
        for k in moves:
            jump = np.fmax(self.lows[k] - highest, lowest - self.highs[k]) if k else first_jump
            largest_move = np.fmax(self._rate_limits(k), jump)
            lowest = np.fmax(lowest - largest_move, self.lows[k])
            highest = np.fmin(highest + largest_move, self.highs[k])
            allowed.append(largest_move)
        return np.array(allowed)


def _ranges(name: str, term: Input, spans: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """An input's lowest and highest value in each span. The samples of a blocked move repeat one span."""
    found = {span: held_range(term.min, term.max, *span) for span in dict.fromkeys(spans)}
    for (start, _), (low, high) in found.items():
        if low > high:
            raise InputError(f"inputs.{name}.min: {low:g} is above max, {high:g}, at time {start:g}; lower it")
    return [found[span] for span in spans]
