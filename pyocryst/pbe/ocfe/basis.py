"""Continuous Lagrange polynomials on the Gauss-Lobatto points of finite elements."""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pyocryst.pbe.weighting import gauss


class Basis:
    """One function for each node, 1 there and 0 at the others. Neighbouring elements share their end node."""

    def __init__(self, edges: tuple[float, ...], points: int) -> None:
        self.edges, self.points = np.array(edges), points
        self.widths = np.diff(self.edges)
        top = legendre.Legendre.basis(points - 1)
        local = np.concatenate([[-1.0], top.deriv().roots().real, [1.0]])
        self._coefficients = np.linalg.inv(legendre.legvander(local, points - 1))
        self.members = (points - 1) * np.arange(len(self.widths))[:, None] + np.arange(points)
        """The nodes of each element."""
        self.element_weights = self.widths[:, None] / (points * (points - 1) * top(local) ** 2)
        self.weights = np.bincount(self.members.ravel(), self.element_weights.ravel())
        self.nodes = np.append(self.edges[:-1, None] + self.widths[:, None] * (local[:-1] + 1) / 2, self.edges[-1])

    def mass_defect(self, element: int) -> np.ndarray:
        """∫ φ_i φ_j dx over an element by Lobatto's rule, which is diagonal, less its exact value."""
        x, weights = (a.ravel() for a in gauss(self.edges[element : element + 2], self.points))
        values = self.local(x, np.array(element))
        return np.diag(self.element_weights[element]) - values.T @ (weights[:, None] * values)

    def element_of(self, x: np.ndarray) -> np.ndarray:
        """The element that holds each size, or the nearest."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def local(self, x: np.ndarray, element: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The values at x of an element's polynomials, or of their derivatives, along a new last axis."""
        stretch = 2 / self.widths[element]
        powers = legendre.legvander((x - self.edges[element]) * stretch - 1, self.points - 1 - derivative)
        return powers @ legendre.legder(self._coefficients, derivative) * stretch[..., None] ** derivative

    def at(self, x: np.ndarray, derivative: int = 0, element: np.ndarray | None = None) -> sparse.csr_array:
        """A row for each x and a column for each function. `element` picks the side at a joint."""
        x = x.ravel()
        element = self.element_of(x) if element is None else element
        places = np.repeat(np.arange(x.size), self.points), self.members[element].ravel()
        return sparse.csr_array((self.local(x, element, derivative).ravel(), places), shape=(x.size, self.nodes.size))

    def integrals(self, cuts: np.ndarray, power: int = 0) -> sparse.csr_array:
        """∫ x^power φ dx, with a row for each interval between cuts. The cuts include the elements' edges."""
        x, weights = gauss(cuts, self.points + power)
        terms = (weights * x**power).ravel(), (np.repeat(np.arange(len(x)), x.shape[1]), np.arange(x.size))
        return sparse.csr_array(terms) @ self.at(x)

    def power_law_integrals(self, power: float) -> np.ndarray:
        """∫ φ d(x/b)^power for each interval (a, b) between neighbouring nodes, as rows. `power` is above zero."""
        low, high = self.nodes[:-1, None], self.nodes[1:, None]
        # By a Gauss rule in log(x/b), as far down as the weight exceeds rounding error.
        depth = np.minimum(np.log(high / np.maximum(low, 1e-300 * high)), 40 / power)
        logs, weights = gauss(np.hstack([-depth, 0 * depth]), 48)
        ratios, weights = np.exp(logs[:, 0]), power * np.exp(power * logs[:, 0]) * weights[:, 0]
        if low[0] == 0:  # the weight may be singular there, so take the shortest rule that is exact for polynomials
            degrees = np.arange(self.points)
            ratios[0, degrees] = self.nodes[degrees] / self.edges[1]
            weights[0] = 0.0
            weights[0, degrees] = np.linalg.solve(ratios[0, degrees] ** degrees[:, None], power / (power + degrees))
        intervals = np.repeat(np.arange(len(high)), ratios.shape[1])
        summing = sparse.csr_array((weights.ravel(), (intervals, np.arange(ratios.size))))
        return (summing @ self.at(ratios * high, element=intervals // (self.points - 1))).toarray()

    def subdivided(self, parts: int) -> np.ndarray:
        """The edges of that many equal bins in each element."""
        return np.append(self.edges[:-1, None] + self.widths[:, None] * np.arange(parts) / parts, self.edges[-1])
