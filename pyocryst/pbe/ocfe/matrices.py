"""The population balance on finite elements, as matrices that no kinetics enter.

Each is the weak form: the state N_k = ∫ φ_k n dL changes as the crystals move, join or break under φ_k. The φ_k
reproduce polynomials, so the moments Σ L_k^m N_k obey their own exact balances up to the elements' degree.
One more state, the last, holds what has passed the end of the grid.
"""

from functools import cached_property

import numpy as np
from scipy import sparse, special

from pyocryst.pbe.daughters import number_exponent
from pyocryst.pbe.ocfe.basis import Basis
from pyocryst.pbe.seeds import Seeds
from pyocryst.pbe.weighting import gauss

DAMPING = 0.5
"""How fast a kink at a joint decays, in units of the speed over the joint's quadrature weight."""


class Tables:
    """The matrices of one grid. Each has a row for each state, and is computed when first used."""

    def __init__(self, edges: tuple[float, ...], points: int, exponent: int) -> None:
        self.basis, self.exponent = Basis(edges, points), exponent
        self.sizes = np.append(self.basis.nodes, edges[-1])
        self.volumes = self.sizes**exponent
        self.count = len(self.sizes)
        self._to_states = sparse.eye_array(self.count, self.count - 1, format="csr")
        self._to_density = sparse.diags_array(1 / self.basis.weights) @ self._to_states.T

    @cached_property
    def growth(self) -> sparse.csr_array:
        """Acts on G·N. The flux G·n leaves the last node for the state beyond."""
        return self._transport(1.0) + self._transfer(-2, -1, self.basis.weights[-1])

    @cached_property
    def dissolution(self) -> sparse.csr_array:
        """Acts on D·N. Crystals vanish at the first node, and those beyond the grid come back onto it."""
        weights = self.basis.weights
        return self._transport(-1.0) + self._transfer(0, None, weights[0]) + self._transfer(-1, -2, weights[-1])

    @cached_property
    def diffusion(self) -> sparse.csr_array:
        """Acts on D_a·N: −∫ φ' n' dL, with no flux through either end."""
        slopes, weights = self._slopes
        return -self._to_states @ slopes.T @ weights @ slopes @ self._to_density

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """Acts on N, and gives n' at the collocation points of each element in turn."""
        return self._slopes[0] @ self._to_density

    @cached_property
    def divergence(self) -> sparse.csr_array:
        """Acts on D·n' at those points: −∫ φ' D n' dL, with no flux through either end."""
        slopes, weights = self._slopes
        return -self._to_states @ slopes.T @ weights

    def breakage(self, fragments: float) -> sparse.csr_array:
        """Acts on the breaks per second at each size. Pieces below the grid give their volume to the first node."""
        sizes, power = self.sizes, self.exponent * number_exponent(fragments)
        ratios = sizes[1:-1, None] / sizes[1:]  # of each interval's upper end to each parent
        share_below = np.where(ratios <= 1, ratios, 0.0) ** power
        pieces = np.zeros((self.count, self.count))
        pieces[:-1, 1:] = fragments * self.basis.power_law_integrals(power).T @ share_below
        pieces[0, 1:] += (sizes[0] / sizes[1:]) ** power
        pieces[0, 0] = 1.0 if sizes[0] else fragments
        return sparse.csr_array(pieces - np.eye(self.count))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """Each pair of nodes i ≤ j."""
        return np.triu_indices(self.count - 1)

    @cached_property
    def agglomeration(self) -> sparse.csr_array:
        """Acts on β·N_i·N_j of each pair."""
        first, second = self.pairs
        columns, shape = np.arange(first.size), (self.count, first.size)
        column = np.zeros((self.count - 1, self.count - 1), dtype=int)
        column[first, second] = column[second, first] = columns
        lost = np.tile(np.where(first == second, -0.5, -1.0), 2)
        matrix = sparse.csr_array((lost, (np.append(first, second), np.tile(columns, 2))), shape=shape)
        for element in range(len(self.basis.widths)):
            born, k, i, j = self._births(element)
            matrix += sparse.csr_array((born, (k, column[i, j])), shape=shape)
        return matrix

    def project(self, seeds: Seeds) -> np.ndarray:
        """∫ φ n dL, by parts from the cumulative number, so that a peak between two nodes is not missed.

        Seeds below the grid join the first node by number, and those above it the last state by volume.
        """
        basis, edges, k = self.basis, self.basis.edges, self.exponent
        marks = seeds.quantile(special.ndtr(np.linspace(-8, 8, 257)))
        x, weights = gauss(np.union1d(edges, marks.clip(edges[0], edges[-1])), basis.points + 4)
        element, passed = basis.element_of(x.ravel()), seeds.moment(0, edges)
        inside = seeds.moment(0, x.ravel()) - passed[element]
        states = -basis.at(x, 1).T @ (weights.ravel() * inside)
        states[:: basis.points - 1] += np.diff(passed, prepend=0.0)
        return np.append(states, (seeds.moment(k) - seeds.moment(k, edges[-1])) / self.volumes[-1])

    def binned(self, cuts: np.ndarray, power: int) -> sparse.csr_array:
        """Gives a moment of each bin from the states. The last bin also has what lies beyond the grid."""
        beyond = [self.sizes[-1] ** power], ([len(cuts) - 2], [self.count - 1])
        return self.basis.integrals(cuts, power) @ self._to_density + sparse.csr_array(beyond)

    @cached_property
    def _slopes(self) -> tuple[sparse.csr_array, sparse.dia_array]:
        """φ' at the collocation points of each element in turn, and their quadrature weights."""
        basis = self.basis
        element = np.repeat(np.arange(len(basis.widths)), basis.points)
        return basis.at(basis.nodes[basis.members], 1, element), sparse.diags_array(basis.element_weights.ravel())

    def _transport(self, direction: float) -> sparse.csr_array:
        """∫ φ' G n dL by Lobatto's rule, which sums by parts on any grid, less a penalty on kinks of G·n.

        The penalty is the continuous interior penalty of Douglas and Dupont. Without it, waves too short for an
        element run backwards undamped. It is zero for a polynomial φ, so it leaves the low moments alone.
        """
        basis, (slopes, weights) = self.basis, self._slopes
        p = basis.points
        kinks = slopes[p::p] - slopes[p - 1 : -1 : p]
        strength = DAMPING / basis.weights[basis.members[1:, 0]] / (kinks**2 @ (1 / basis.weights))
        values = sparse.eye_array(self.count - 1, format="csr")[basis.members.ravel()]
        matrix = direction * slopes.T @ weights @ values - kinks.T @ sparse.diags_array(strength) @ kinks
        return self._to_states @ matrix @ self._to_density

    def _transfer(self, source: int, target: int | None, width: float) -> sparse.csr_array:
        matrix = sparse.lil_array((self.count, self.count))
        matrix[source, source] = -1 / width
        if target is not None:
            matrix[target, source] = 1 / width
        return matrix.tocsr()

    def _births(self, element: int) -> tuple[np.ndarray, ...]:
        """∫∫ φ_k(x ⊕ y) φ_i(x) φ_j(y) / (w_i w_j) with k, i and j, for x in an element and y in it or above.

        The inner integral is cut wherever y or the joined size crosses an edge, so that each piece is smooth.
        """
        basis, edges, power = self.basis, self.basis.edges, self.exponent
        x, dx = (a.ravel() for a in gauss(basis.subdivided(2)[2 * element :][:3], basis.points + 2))
        own = np.broadcast_to(edges[element:], (x.size, edges.size - element))
        crossing = np.fmax(own**power - x[:, None] ** power, 0) ** (1 / power)
        y, dy = gauss(np.sort(np.hstack([own, crossing.clip(edges[element], edges[-1])])), basis.points + 2)
        joined = (x[:, None, None] ** power + y**power) ** (1 / power)
        partner, target = basis.element_of(y.mean(-1)), basis.element_of(joined.mean(-1))
        shares, rows = basis.local(joined, target[..., None]), basis.members[target]
        beyond = joined.mean(-1) > edges[-1]
        shares[beyond], rows[beyond] = (joined[beyond, :, None] / edges[-1]) ** power / basis.points, self.count - 1
        dy = np.where(partner == element, 0.5, 1.0)[..., None] * dy  # within one element each pair occurs twice
        inner = np.einsum("xpyk,xpyj->xpkj", shares, basis.local(y, partner[..., None]) * dy[..., None])
        born = np.einsum("xpkj,xi->xpkij", inner, basis.local(x, np.array(element)) * dx[:, None])
        k, i, j = rows[..., None, None], basis.members[element][:, None], basis.members[partner][:, :, None, None]
        return tuple(a.ravel() for a in np.broadcast_arrays(born / (basis.weights[i] * basis.weights[j]), k, i, j))
