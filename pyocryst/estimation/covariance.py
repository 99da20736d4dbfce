"""The covariance of an estimate, from the model linearised about it.

It is the sandwich estimator (JᵀJ)⁻¹·JᵀVJ·(JᵀJ)⁻¹, with the weighted Jacobian J. V holds each signal's variance,
the correlation of the residuals in time and between signals, and the errors of measured initial values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pyocryst.estimation.belief import MIN_SIGMA
from pyocryst.estimation.residuals import Residuals
from pyocryst.estimation.search import Optimum

SINGULAR = 1e-6
"""A combination of parameters with a smaller share of their separate effects has none."""
SIGNIFICANT = 3.0
"""Standard errors by which a correlation of residuals must stand out to count."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the coordinates of a point."""

    covariance: np.ndarray
    insensitive: np.ndarray
    """Which have no effect on what was measured."""
    collinear: np.ndarray
    """Which belong to a combination without effect."""
    degrees_of_freedom: int
    sigmas: np.ndarray
    """Each signal's scatter."""
    autocorrelation: np.ndarray
    """The correlation of each signal's successive residuals, or zero where it may be chance."""


def uncertainty(residuals: Residuals, optimum: Optimum) -> Uncertainty:
    """Linearise at an optimum."""
    base, weights, used = optimum.evaluation, optimum.weights, residuals.used
    jacobian = residuals.jacobian(base, central=True)
    insensitive = np.abs(jacobian / residuals.magnitudes[:, None]).max(axis=(0, 1)) < 1e-8
    jacobian[..., insensitive] = 0
    inverse, collinear, rank = _inverse((jacobian * weights[:, None])[used])
    by_initial = [residuals.initial_sensitivity(base, k) for k in range(len(residuals.rows))]
    errors, sigmas = _noise(residuals, optimum, jacobian, by_initial)
    autocorrelation, between = _correlations(residuals, errors / sigmas)
    influence = (jacobian * weights[:, None] ** 2) @ inverse  # of each error on the estimate
    covariance = np.zeros_like(inverse)
    for rows, (given, effect) in zip(residuals.rows, by_initial, strict=True):
        coloured = influence[rows] * sigmas[:, None]
        for j in np.flatnonzero(autocorrelation):  # as a first-order autoregression over the measured rows
            known, rho = used[rows, j], autocorrelation[j]
            if known.any():
                summed = lfilter([1.0], [1.0, -rho], coloured[known, j][::-1], axis=0)[::-1]
                summed[1:] *= np.sqrt(1 - rho**2)
                coloured[known, j] = summed
        covariance += np.tensordot(coloured, between @ coloured, axes=([0, 1], [0, 1]))
        shift = np.tensordot(influence[rows], effect * sigmas[given], axes=([0, 1], [0, 1]))
        covariance += shift @ between[np.ix_(given, given)] @ shift.T
    freedom = int(used.sum()) - rank
    return Uncertainty(covariance, insensitive, collinear & ~insensitive, freedom, sigmas, autocorrelation)


def _inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """(JᵀJ)⁻¹ over the directions that have an effect, the columns that take part in the others, and the rank."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    _, sizes, directions = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = sizes > SINGULAR
    half = directions[kept] / sizes[kept, None] / norms
    return half.T @ half, np.linalg.norm(directions[~kept], axis=0) > 0.01, int(kept.sum())


def _noise(
    residuals: Residuals, optimum: Optimum, jacobian: np.ndarray, by_initial: list[tuple[list[int], np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals without what errors in the initial values explain, and each signal's sigma."""
    counts, least = residuals.used.sum(axis=0), MIN_SIGMA * residuals.magnitudes
    given = np.array([how.sigma or np.nan for how in residuals.measurements])
    sigmas = np.sqrt([how.weight for how in residuals.measurements]) / optimum.weights
    both = np.concatenate([jacobian, optimum.evaluation.residuals[..., None]], axis=2)
    for _ in range(3):
        scaled = both / sigmas[:, None]
        cleaned, leverage = scaled.copy(), np.zeros(len(sigmas))
        for rows, (signals, effect) in zip(residuals.rows, by_initial, strict=True):
            b = effect * sigmas[signals] / sigmas[:, None]
            solved = b @ np.linalg.pinv(np.tensordot(b, b, axes=([0, 1], [0, 1])) + np.eye(len(signals)))
            cleaned[rows] -= solved @ np.tensordot(b, scaled[rows], axes=([0, 1], [0, 1]))
            leverage += (solved * b).sum(axis=(0, 2))
        normal = np.tensordot(scaled, cleaned, axes=([0, 1], [0, 1]))
        norms = np.sqrt(np.fmax(np.diag(normal)[:-1], 1e-200))
        inverse = np.linalg.pinv(normal[:-1, :-1] / norms / norms[:, None], SINGULAR**2) / norms / norms[:, None]
        leverage += (cleaned[..., :-1] @ inverse * cleaned[..., :-1]).sum(axis=(0, 2))
        # Refitting only undoes the pull of the initial errors: without any, a bound may be what holds the estimate.
        refit = inverse @ normal[:-1, -1] if any(signals for signals, _ in by_initial) else np.zeros(len(inverse))
        errors = (cleaned[..., -1] - cleaned[..., :-1] @ refit) * sigmas
        freedom = np.fmax(counts - leverage, 0.5)
        found = np.sqrt((errors**2).sum(axis=0) / freedom + least**2)
        # A given sigma stands unless the residuals refute it.
        sigmas = np.where(found <= given * (1 + SIGNIFICANT / np.sqrt(2 * freedom)), given, found)
    return errors, sigmas


def _correlations(residuals: Residuals, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each signal's successive errors, and between the signals' errors in one row."""
    used, autocorrelation = residuals.used, np.zeros(errors.shape[1])
    for j in range(len(autocorrelation)):
        series = [errors[rows, j][used[rows, j]] for rows in residuals.rows]
        rho = sum(x[1:] @ x[:-1] for x in series) / (errors[:, j] @ errors[:, j] + 1e-3 * len(errors))
        autocorrelation[j] = min(rho, 0.98) if rho * np.sqrt(used[:, j].sum()) > SIGNIFICANT else 0.0
    norms = np.sqrt((errors**2).T @ used) + 1e-100
    between = errors.T @ errors / norms / norms.T
    between[np.abs(between) * np.sqrt(used.T.astype(float) @ used) < SIGNIFICANT] = 0
    np.fill_diagonal(between, 1.0)
    sizes, directions = np.linalg.eigh(between)
    return autocorrelation, directions * np.fmax(sizes, 0) @ directions.T
