"""The kernel of the Gaussian process: exp(−½|(a − b)/lengths|²) + linear·(a·b + 1), on standardised windows."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

ITERATIONS = 50
PIVOT_TOLERANCE = 1e-8
"""A point whose prior variance the centres explain to within this adds nothing as a centre."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """All outputs share it. Each has its own amplitude and noise."""

    lengths: np.ndarray
    linear: float

    def rbf(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The squared-exponential part, between the rows of a and of b."""
        return np.exp(-cdist(a / self.lengths, b / self.lengths, "sqeuclidean") / 2)

    def centres(self, x: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of x, each the least explained by those before, and the Cholesky factor of their `rbf`."""
        factor, left, chosen = np.zeros((min(most, len(x)), len(x))), np.ones(len(x)), list[int]()
        while len(chosen) < len(factor) and left.max() > PIVOT_TOLERANCE:
            i, k = int(left.argmax()), len(chosen)
            factor[k] = (self.rbf(x[i : i + 1], x)[0] - factor[:k, i] @ factor[:k]) / np.sqrt(left[i])
            left -= factor[k] ** 2
            chosen.append(i)
        return x[chosen], np.tril(factor[: len(chosen), chosen].T)


def cost(logs: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log marginal likelihood of a row, up to a constant and at the best amplitudes, and its gradient.

    `logs` are the logarithms of the lengths, the linear weight, and each output's noise over its amplitude.
    """
    (rows, width), values = x.shape, np.exp(logs)
    kernel, ratios = Kernel(values[:width], values[width]), values[width + 1 :]
    rbf, line = kernel.rbf(x, x), kernel.linear * (x @ x.T + 1)
    eigenvalues, axes = np.linalg.eigh(rbf + line)
    inverse, along = 1 / (eigenvalues.clip(0)[:, None] + ratios), axes.T @ y
    amplitudes = (along**2 * inverse).mean(axis=0) + 1e-30
    solved = axes @ (along * inverse) / np.sqrt(amplitudes)
    slope = (axes * inverse.sum(axis=1)) @ axes.T - solved @ solved.T
    weighted, z = slope * rbf, x / kernel.lengths
    by_length = 2 * (weighted.sum(axis=1) @ z**2 - (z * (weighted @ z)).sum(axis=0))
    by_ratio = ratios * (inverse.sum(axis=0) - (solved**2).sum(axis=0))
    total = rows * np.log(amplitudes).sum() - np.log(inverse).sum()
    return total / (2 * rows), np.r_[by_length, (slope * line).sum(), by_ratio] / (2 * rows)


def fit_kernel(x: np.ndarray, y: np.ndarray) -> Kernel:
    """The kernel with the greatest marginal likelihood."""
    counts = [x.shape[1], 1, y.shape[1]]
    start = np.repeat(np.log([2 * np.sqrt(x.shape[1]), 0.1, 1e-2]), counts)
    bounds = np.repeat(np.log([[0.2, 300], [1e-5, 100], [1e-7, 1e4]]), counts, axis=0)
    options = {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "ftol": 1e-5}
    found = np.exp(minimize(cost, start, (x, y), "L-BFGS-B", jac=True, bounds=bounds, options=options).x)
    return Kernel(found[: x.shape[1]], float(found[x.shape[1]]))
