"""The training loop of every kind of network."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.data.windows import Windows, share_a_start
from pyocryst.surrogates.neural.architectures import Blueprint
from pyocryst.surrogates.neural.rollout import Rollout, tensor
from pyocryst.surrogates.neural.signal_maps import components, in_own_units
from pyocryst.surrogates.neural.soap import Soap
from pyocryst.surrogates.neural.training_plan import Plan
from pyocryst.surrogates.surrogate import Surrogate
from pyocryst.surrogates.training_settings import UPDATES

LEARNING_RATE, WARM_UP_UPDATES = 1e-2, 50
WEIGHT_DECAY, REGULARISED_DECAY = 0.02, 1.5
HORIZON, REGULARISED_HORIZON, BATCH = 32, 48, 64
TWO_STEP_WEIGHT, START_UP_WEIGHT = 0.3, 1.0
"""The weights of two-step runs beside long ones, and of start-ups beside runs from anywhere."""
ERROR_FLOOR = 1e-8
"""A standardised squared error below this is not worth improving."""


def epochs(part: Records, whole: Records, plan: Plan) -> Iterator[Surrogate]:
    """The model after each epoch of training on `part`. Its signals and their scaling are those of `whole`."""
    random, padded = np.random.default_rng(plan.seed), share_a_start(whole)
    windows = Windows(part, whole, plan.lag, padded)
    past, inputs, following, _ = windows.take(random.permutation(windows.starts)[:20_000], 1)
    features = components(np.hstack([past, inputs[0]]), plan.pca)
    steps = np.sqrt(np.square(following[0] - past[:, : len(whole.outputs)]).mean(axis=0))
    blueprint = Blueprint(plan.kind, plan.hidden, features, steps, plan.lag, random)
    signals, states = (whole.inputs, whole.outputs), blueprint.states
    untrained = Surrogate(
        plan.kind, *signals, whole.sample_time, plan.lag, states, blueprint.network, knows_start=padded
    )
    model = Rollout(blueprint)
    optimiser = Soap(model.parameters, REGULARISED_DECAY if plan.regularised else WEIGHT_DECAY)
    total = plan.epochs * UPDATES
    for first in range(0, total, UPDATES):
        # The average over an epoch is free of the jitter of single updates.
        average = [torch.zeros_like(parameter) for parameter in model.parameters]
        with _one_thread(), torch.enable_grad():
            for update in range(first, first + UPDATES):
                loss = _loss(model, windows, random, plan.regularised, update / total)
                optimiser.step(loss, LEARNING_RATE * min((update + 1) / WARM_UP_UPDATES, 1 - update / total))
                for mean, parameter in zip(average, model.parameters, strict=True):
                    mean.lerp_(parameter.data, 2 / (update - first + 2))
        yield replace(untrained, network=in_own_units(model.network(average), blueprint.last_layers, whole, plan.lag))


def _loss(model: Rollout, windows: Windows, random: Generator, regularised: bool, done: float) -> torch.Tensor:
    """The error of long free runs, which lengthen over the first half of training, and of many short ones.

    Start-ups count on their own, because their errors are larger and a controller depends on them. Only the
    gradient of the result has a meaning.
    """

    def runs(batch: int, steps: int, weight: float) -> torch.Tensor:
        starts = random.choice(windows.starts, batch)
        if windows.padded and not regularised:
            starts = np.concatenate([starts, windows.early(random, batch // 2)])
        past, inputs, target, exists = windows.take(starts, min(steps, windows.reach(starts)))
        predicted = model(tensor(past), tensor(inputs))
        errors = (predicted.detach().numpy() - target.astype(np.float32)) * exists[..., None]
        slopes = [weight * _slopes(errors[:, :batch], regularised)]
        if len(starts) > batch:
            slopes.append(weight * START_UP_WEIGHT * _slopes(errors[:, batch:], regularised))
        return (predicted * torch.from_numpy(np.concatenate(slopes, axis=1))).sum()

    share = min(1, 0.1 + 2 * done)
    if regularised:
        return runs(BATCH, math.ceil(REGULARISED_HORIZON * share), 1.0)
    return runs(BATCH, math.ceil(HORIZON * share), 1.0) + runs(4 * BATCH, 2, TWO_STEP_WEIGHT)


@np.errstate(all="ignore")
def _slopes(errors: np.ndarray, pooled: bool) -> np.ndarray:
    """The gradient of the mean logarithm of the error, for errors by step, run and output.

    Under the logarithm, halving an error is worth the same for every output and, unless pooled, for every step.
    Errors above the usual count linearly (pseudo-Huber), so that rare events do not spoil the rest.
    """
    squares, average = errors * errors, np.full((1, errors.shape[1]), 1 / errors.shape[1], errors.dtype)
    root = np.sqrt(1 + squares / (average @ squares + ERROR_FLOOR))
    size = average @ (2 * squares / (root + 1)) + ERROR_FLOOR
    return errors / root * (2 / errors.size / (size.mean(axis=0) if pooled else size))


@contextmanager
def _one_thread() -> Iterator[None]:
    """These matrices are too small to share out, and the result should not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
