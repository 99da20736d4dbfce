"""A Gaussian process from the window to the outputs' change, written as a network.

It is the projected process of Rasmussen and Williams (2006, section 8.3.4), which is the exact one as long as
every sample can be a centre.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from pyocryst.errors import ComputationError, InputError
from pyocryst.networks.network import Network
from pyocryst.surrogates.bands.bayesian_regression import regress
from pyocryst.surrogates.bands.calibration import Trial, calibrate, check_count
from pyocryst.surrogates.bands.covariance_kernel import PIVOT_TOLERANCE, Kernel, fit_kernel
from pyocryst.surrogates.bands.extension import Extension
from pyocryst.surrogates.data.hold_out import Folds
from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.data.windows import MIN_SAMPLES, enough_samples, pairs, samples, share_a_start
from pyocryst.surrogates.surrogate import Surrogate
from pyocryst.surrogates.validation import free_run_error

MAX_SAMPLES, MAX_WINDOW = 5_000, 200
CENTRES = 400
"""The most inducing points, and the most samples that the kernel's length scales are fitted to."""
LAGS, FOLDS = (0, 1, 2, 4, 9), 10
MIN_IMPROVEMENT = 1.2
"""A longer lag must divide the free-run error by this."""


def fit(
    records: Records, lag: int | None, coverage: float, seed: int, report: Callable[[float, float], None]
) -> Surrogate:
    """A model of all the records. Cross-validation chooses its lag and calibrates its bands."""
    lags, folds = _lags(records, lag, coverage), Folds(records, FOLDS)
    best: tuple[Surrogate, list[Trial]] | None = None
    least, misses = np.inf, 0
    for i, tried in enumerate(lags, 1):
        process = Process(records, tried, seed)
        parts = [(folds.kept(k), folds.held(k, tried)) for k in range(FOLDS)]
        trials = [(process.draft(kept), held) for kept, held in parts if held.experiments]
        errors = [free_run_error(*trial) for trial in trials]
        error = float(np.average(errors, weights=[samples(held, tried) for _, held in trials]))
        misses += 1
        if MIN_IMPROVEMENT * error < least:
            best, least, misses = (process.draft(records), trials), error, 0
        report(i / len(lags), least)
        if misses == 2 and least < 0.1:  # a poor fit may be a dead time, which only a long lag spans
            break
    if best is None:
        raise ComputationError("the Gaussian process diverges in free run; try another lag, or the kind narx")
    report(1.0, least)
    model, count = best[0], samples(records, best[0].lag)
    notes = {"kind": "gp", "lag": model.lag, "seed": seed, "training_samples": count, "validation_samples": count}
    return calibrate(replace(model, training=notes | {"validation_mse": least}), best[1], "gp", coverage)


def _lags(records: Records, lag: int | None, coverage: float) -> list[int]:
    total, width = sum(map(len, records.experiments)), len(records.inputs) + len(records.outputs)
    if total > MAX_SAMPLES:
        raise InputError(
            f"kind: a Gaussian process takes at most {MAX_SAMPLES:,} samples, and there are {total:,}; give fewer, "
            'or use the kind "narx" with the uncertainty "bll"'
        )
    first = lag or 0
    if (first + 1) * width > MAX_WINDOW:
        raise InputError(
            f"lag: the window has {(first + 1) * width:,} values, and a Gaussian process takes {MAX_WINDOW}; use a "
            "smaller lag or fewer signals"
        )
    count = enough_samples(records, first, "a Gaussian process")
    check_count(count, coverage)
    least = max(MIN_SAMPLES, count / 2, 2 / (1 - coverage))
    longer = [n for n in LAGS[1:] if samples(records, n) >= least and (n + 1) * width <= MAX_WINDOW]
    return [first, *(longer if lag is None else ())]


class Process:
    """The prior that suits some records: its kernel, and each output's noise over its amplitude."""

    def __init__(self, records: Records, lag: int, seed: int = 0) -> None:
        empty = Network((lag + 1) * (len(records.inputs) + len(records.outputs)), (), {})
        signals = records.inputs, records.outputs
        self._blank = Surrogate("gp", *signals, records.sample_time, lag, 0, empty, knows_start=share_a_start(records))
        x, change = self._data(records)
        some = np.random.default_rng(seed).permutation(len(x))[:CENTRES]
        self.kernel: Kernel = fit_kernel(x[some], change[some])
        self.ratio = regress(self._features(x)[0], change).ratio

    def _data(self, records: Records) -> tuple[np.ndarray, np.ndarray]:
        """Standardised windows and changes."""
        model, count = self._blank, len(records.outputs)
        (windows, following), (mean, std) = pairs(model, records, model.knows_start), model.window_scaling
        return (windows - mean) / std, (following - windows[:, :count]) / std[:count]

    def _features(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Features whose inner products are the kernel, their centres, and the map from the centres' RBFs to them."""
        centres, factor = self.kernel.centres(x, CENTRES)
        whiten = solve_triangular(factor, np.eye(len(factor)), lower=True).T
        line = np.sqrt(self.kernel.linear) * np.column_stack([x, np.ones(len(x))])
        return np.hstack([self.kernel.rbf(x, centres) @ whiten, line]), centres, whiten

    def draft(self, records: Records) -> Surrogate:
        """The posterior given some records. Its output "raw" is the variance in units of the noise's."""
        x, change = self._data(records)
        features, centres, whiten = self._features(x)  # a fold has its own, or held-out rows would look familiar
        posterior, linear = regress(features, change, self.ratio), self.kernel.linear
        more, lengths, (width, count) = Extension(self._blank), self.kernel.lengths, (x.shape[1], change.shape[1])
        z = more.standardised()
        squares = more.join("multiply", z, z)
        # −½|a − c|² = a·c − ½|a|² − ½|c|², which is a dense layer on a and |a|².
        both = more.join("concatenate", z, more.dense(squares, lengths[:, None] ** -2.0))
        rows = np.vstack([(centres / lengths**2).T, np.full(len(centres), -0.5)])
        rbf = more.dense(both, rows, -np.square(centres / lengths).sum(axis=1) / 2, "exp")
        basis = more.join("concatenate", rbf, z)

        def on_basis(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            curved, straight = np.split(weights, [len(centres)])
            return np.vstack([whiten @ curved, np.sqrt(linear) * straight[:-1]]), np.sqrt(linear) * straight[-1]

        step = more.dense(basis, *on_basis(posterior.weights * self._blank.window_scaling[1][:count]))
        following = more.join("add", more.dense(0, np.eye(width, count)), step)
        rotated = more.dense(basis, *on_basis(posterior.axes))
        # What the centres miss of the prior is its variance, 1 + linear·(|z|² + 1), less the features' squares.
        prior = 1 / posterior.ratio
        terms = more.join("concatenate", more.join("multiply", rotated, rotated), squares)
        weights = np.vstack([posterior.variances - prior, np.tile(linear * prior, (width, 1))])
        offset = (1 + linear + PIVOT_TOLERANCE / 10) * prior
        return more.finished(next=following, raw=more.dense(terms, weights, offset))
