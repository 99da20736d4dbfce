"""Bayesian linear regression of several targets on the same features (Bishop, 2006, sections 3.3 and 3.5)."""

from dataclasses import dataclass

import numpy as np

_RATIOS = np.logspace(-7, 4, 111)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of t = φ·w + noise, where each target's weights have the prior N(0, noise variance / ratio).

    All targets share the eigenvectors of ΦᵀΦ, so one rotation of φ serves for every variance.
    """

    axes: np.ndarray
    eigenvalues: np.ndarray
    ratio: np.ndarray
    weights: np.ndarray
    """The posterior mean, by feature and target."""

    @property
    def variances(self) -> np.ndarray:
        """(φ @ axes)² @ variances is the variance of φ·w, in units of the noise's."""
        return 1 / (self.eigenvalues[:, None] + self.ratio)


def regress(features: np.ndarray, targets: np.ndarray, ratio: np.ndarray | None = None) -> Posterior:
    """Without a `ratio`, each target gets the one with the greatest evidence."""
    eigenvalues, axes = np.linalg.eigh(features.T @ features)
    eigenvalues, along = eigenvalues.clip(0), axes.T @ (features.T @ targets)
    total = np.square(targets).sum(axis=0)

    def noise(ratios: np.ndarray) -> np.ndarray:
        explained = (along**2 / (eigenvalues[:, None] + ratios)).sum(axis=0)
        return np.fmax(total - explained, 1e-13 * total + 1e-300) / len(targets)

    if ratio is None:
        costs = [len(targets) * np.log(noise(r)) + np.log1p(eigenvalues / r).sum() for r in _RATIOS]
        ratio = _RATIOS[np.argmin(costs, axis=0)]
    return Posterior(axes, eigenvalues, ratio, axes @ (along / (eigenvalues[:, None] + ratio)))
