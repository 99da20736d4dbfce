"""The extended Kalman filter."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from pyocryst.errors import ComputationError
from pyocryst.estimation.belief import Belief, Estimate, Unknown
from pyocryst.estimation.observed import INITIAL_ERROR, PROCESS_NOISE, Errors, Observed
from pyocryst.simulation.sensors import Sensors
from pyocryst.simulation.system import System


@dataclass
class Sample:
    """The inputs held over a sample, and the readings so far of its end."""

    inputs: np.ndarray
    readings: np.ndarray
    around: np.ndarray | None = None
    """Where to linearise its start, if not at the filter's own estimate."""


class ExtendedKalmanFilter:
    """Estimates a System's states, and its `unknown` inputs, from the readings of `sensors`.

    A late reading is filed under the time at which it was taken, and the samples since are filtered again.
    `initial_error` and `process_noise` (per sample) are standard deviations: a share of each state's size, or values
    by state name. Signals to `watch` get a `spread` in each Estimate.
    """

    def __init__(
        self,
        system: System,
        sensors: Sensors,
        unknown: Mapping[str, Unknown] | None = None,
        *,
        initial_error: Errors = INITIAL_ERROR,
        process_noise: Errors = PROCESS_NOISE,
        watch: Iterable[str] = (),
    ) -> None:
        self.unknown, self._watch = dict(unknown or {}), list(watch)
        self._model = Observed(system, sensors, self.unknown, self._watch, (initial_error, process_noise))
        self._delays, self._sample_time = sensors.delays, sensors.sample_time
        self._inputs, self._time = system.initial_inputs(), system.start
        self._length = max(self._delays.values()) + 1
        self._samples: deque[Sample] = deque()
        self._prior: Belief | None = None
        """At the start of the oldest sample, from the readings before it."""

    def step(self, reading: Mapping[str, float]) -> Estimate:
        """The estimate for one sample's readings, which also give the inputs that led here. NaN is a lost reading."""
        model, known = self._model, {name: x for name, x in reading.items() if x is not None and isfinite(x)}
        now = known.get("time", self._time)
        self._inputs.update({name: known[name] for name in self._inputs if name in known})
        inputs = np.array(list(self._inputs.values()))
        self._samples.append(Sample(inputs, np.full(len(model.signals), np.nan)))
        for i, name in enumerate(model.sensed):
            if name in known and self._delays[name] < len(self._samples):
                self._samples[-1 - self._delays[name]].readings[i] = known[name]
        if self._prior is None:
            self._prior = self._corrected(model.look(model.first(), inputs), self._samples.pop().readings)
        self._time = now + self._sample_time
        with suppress(ComputationError):
            return self._report(*self._estimate(), now, inputs)
        for sample in self._samples:  # a wild reading has led to where the model is undefined
            sample.readings[:], sample.around = np.nan, None
        try:
            return self._report(self._filtered(self._prior, self._samples), False, now, inputs)
        except ComputationError as error:
            raise ComputationError(f"the estimator failed at time {now:g}: {error}") from None

    def _estimate(self) -> tuple[Belief, bool]:
        assert self._prior is not None
        if self._samples:
            self._model.calibrate(self._prior.mean, [sample.inputs for sample in self._samples])
        if len(self._samples) > self._length:
            self._prior = self._filtered(self._prior, [self._samples.popleft()])
        return self._newest(self._prior)

    def _newest(self, prior: Belief) -> tuple[Belief, bool]:
        return self._filtered(prior, self._samples), True

    def _filtered(self, belief: Belief, samples: Iterable[Sample]) -> Belief:
        for sample in samples:
            belief = self._corrected(self._predicted(belief, sample.inputs, sample.around), sample.readings)
        return belief

    def _predicted(self, belief: Belief, inputs: np.ndarray, around: np.ndarray | None = None) -> Belief:
        around = belief.mean if around is None else around
        values, slopes = self._model.advance(around, inputs)
        return belief.widened(self._model.noise(around)).mapped(values + slopes @ (belief.mean - around), slopes)

    def _corrected(self, joint: Belief, readings: np.ndarray) -> Belief:
        belief = joint.given(readings, self._model.reading_noise(readings))
        return replace(belief, mean=np.clip(belief.mean, self._model.low, self._model.high))

    def _report(self, belief: Belief, ok: bool, now: float, inputs: np.ndarray) -> Estimate:
        """Looking one sample ahead also proves that the model can go on from here."""
        model = self._model
        if not self._samples:
            model.calibrate(belief.mean, [inputs])
        spread = _named(model.signals, self._predicted(belief, inputs).std)
        signals = {**model.everything(belief.mean, inputs), "time": now}
        return Estimate(signals, _named(model.names, belief.std), {name: spread[name] for name in self._watch}, ok)


def _named(names: Sequence[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=False))
