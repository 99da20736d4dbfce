"""Quantile regression of a trained model's one-step errors, by a small network on the window."""

import numpy as np
from scipy.optimize import minimize

from pyocryst.surrogates.bands.extension import Extension
from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.data.windows import pairs
from pyocryst.surrogates.neural.signal_maps import components
from pyocryst.surrogates.surrogate import Surrogate
from pyocryst.surrogates.training_settings import Training

HIDDEN_UNITS, ITERATIONS, MAX_ROWS = 24, 200, 20_000
WEIGHT_DECAY = 0.5
"""Of the squared weights, beside the loss summed over the rows."""
HUBER_WIDTH = 0.05
"""The width of the pinball loss's corner."""


def draft(model: Surrogate, records: Records, settings: Training) -> Surrogate:
    """The model with the output "raw": how far the errors' lower quantiles lie below it, then the upper ones above.

    The distances are exponentials, so the quantiles never cross and the band always holds the prediction.
    """
    assert settings.coverage is not None
    random, (mean, std) = np.random.default_rng(settings.seed), model.window_scaling
    windows, following = pairs(model, records, model.knows_start)
    rows = random.permutation(len(windows))[:MAX_ROWS]
    errors, standard = following[rows] - model.one_step(windows[rows]), (windows[rows] - mean) / std
    size = np.median(np.abs(errors), axis=0) + [1e-12 * signal.std for signal in model.outputs]
    axes = components(standard, None)
    beyond = np.hstack([-errors / size, errors / size])
    first, second = _fit(standard @ axes, beyond, (1 + settings.coverage) / 2, random)
    more = Extension(model)
    hidden = more.standardised(axes @ first[:-1], first[-1], "tanh")
    return more.finished(raw=more.dense(hidden, second[:-1], second[-1] + np.log(np.tile(size, 2)), "exp"))


def _fit(x: np.ndarray, y: np.ndarray, level: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two layers, each with its bias as the last row, for the logarithm of each column's quantile.

    A quantile commutes with a rising function, so the loss is taken after asinh, where small errors count too.
    """
    x, target = np.column_stack([x, np.ones(len(x))]), np.arcsinh(y)
    first = random.normal(0, 1 / np.sqrt(x.shape[1]), (x.shape[1], HIDDEN_UNITS))
    second = np.vstack([np.zeros((HIDDEN_UNITS, y.shape[1])), np.log(np.quantile(y, level, axis=0).clip(0.1))])
    decay = WEIGHT_DECAY * np.r_[np.ones(first.size + second[:-1].size), np.zeros(y.shape[1])]

    def layers(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return flat[: first.size].reshape(first.shape), flat[first.size :].reshape(second.shape)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        inner, outer = layers(flat)
        hidden = np.tanh(x @ inner)
        quantile = np.exp((hidden @ outer[:-1] + outer[-1]).clip(-30, 30))
        miss = target - np.arcsinh(quantile)
        within = miss.clip(-HUBER_WIDTH, HUBER_WIDTH) / HUBER_WIDTH
        pinball = (level - 0.5) * miss + within * (miss - HUBER_WIDTH * within / 2) / 2
        slope = (0.5 - level - within / 2) * quantile / np.sqrt(1 + quantile**2)
        back = x.T @ (slope @ outer[:-1].T * (1 - hidden**2))
        gradient = np.r_[back.ravel(), (hidden.T @ slope).ravel(), slope.sum(axis=0)]
        return (pinball.sum() + decay @ flat**2) / len(x), (gradient + 2 * decay * flat) / len(x)

    start = np.r_[first.ravel(), second.ravel()]
    return layers(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS}).x)
