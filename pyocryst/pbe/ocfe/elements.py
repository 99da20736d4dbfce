"""Orthogonal collocation on finite elements."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Block, quicksum, value
from pyomo.core.expr.numvalue import NumericValue
from scipy import sparse

from pyocryst import checks
from pyocryst.chemistry.functions import nonzero
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.material import Material
from pyocryst.errors import InputError
from pyocryst.pbe.distribution import Distribution
from pyocryst.pbe.grid import Grid, check_grid
from pyocryst.pbe.method import MOMENTS, Method, Rates, Weight, shared
from pyocryst.pbe.ocfe.matrices import Tables
from pyocryst.pbe.quantiles import QUANTILES, share_below, smooth_quantiles
from pyocryst.pbe.seeds import Seeds
from pyocryst.pbe.sums import combination
from pyocryst.pbe.weighting import class_rules
from pyocryst.solvers.symbolic.expressions import Expr

MAX_COUPLED = 400
"""The most states with agglomeration or breakage, whose terms rise with the square of that number."""
_TRACE = 1e-12
"""Crystals per m³ at the second node, far below which a vessel counts as empty."""

_cached_tables = lru_cache(maxsize=16)(Tables)


@dataclass(frozen=True)
class OCFE(Method):
    """Orthogonal collocation on finite elements, in its spectral-element form.

    The density is continuous, and a Lagrange polynomial on the Gauss-Lobatto points of each element (after Gelbard
    and Seinfeld, 1978). A state is the density at a node times its quadrature weight; the last state counts the
    crystals beyond the grid. On a smooth profile the order is about `points` for growth, and one less for
    agglomeration. The density can dip below zero beside a steep front.

    Attributes:
        grid: Its classes are the elements.
        points: The collocation points of an element, with both ends: 3 to 10.
        diffusion: Artificial diffusion along the size, m²/s. The solution pays for the crystal volume that it adds.
        weighting: Whether d10, d50 and d90 are quantiles of the "volume" or of the "number".
    """

    grid: Grid
    points: int = 5
    _: KW_ONLY
    diffusion: float = 0.0

    FIGURES = (*QUANTILES, "overflow")
    CARRIES = ("growth_dispersion", "fragments")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_grid(self.grid)
        checks.count(self, "points", 3, 10)
        checks.finite(self, "diffusion")
        checks.positive(self, "diffusion", or_zero=True)

    @property
    def _tables(self) -> Tables:
        """The nodes and the matrices, which all methods on the same elements share."""
        return _cached_tables(self.grid.edges, self.points, self.exponent)

    @property
    def size(self) -> int:
        return self.grid.classes * (self.points - 1) + 2

    def check(self, material: Material) -> None:
        for law in filter(material.has, ("agglomeration", "breakage")):
            if self.points < (least := self.exponent + 2):
                raise InputError(
                    f"{law}: OCFE with {self.points} points would not conserve the crystals' volume; "
                    f'use {least} points or more, or set pbe.method = "finite-volume"'
                )
            if self.size > MAX_COUPLED:
                raise InputError(
                    f"{law}: it couples all {self.size} states of OCFE; use at most "
                    f'{(MAX_COUPLED - 2) // (self.points - 1)} elements, or set pbe.method = "finite-volume"'
                )

    def discretise(self, seeds: Seeds) -> np.ndarray:
        low, high, k = self.grid.edges[0], self.grid.edges[-1], self.exponent
        if seeds.moment(0, low) > seeds.moment(0) / 2:
            raise InputError(
                f"seeds: most are below the grid, which starts at {low:g}; "
                f"lower min_size to {float(seeds.quantile(1e-3)):.2g} or less"
            )
        if seeds.moment(k, high) < seeds.moment(k) / 2:
            raise InputError(
                f"seeds: most of their volume is above the grid, which ends at {high:g}; "
                f"raise max_size to {float(seeds.quantile(1 - 1e-3, k)):.2g} or more"
            )
        return self._tables.project(seeds)

    def nominal(self, number: float, size: float) -> np.ndarray:
        weights = np.pad(self._tables.basis.weights, (0, 1), mode="edge")
        # A large crystal counts for more in the volume, so fewer of them matter.
        return number * weights / (weights + size) / (1 + (self._tables.sizes / size) ** self.exponent)

    def number_and_size(self, states: np.ndarray) -> tuple[float, float]:
        number = float(np.sum(states))
        return number, float(self._tables.sizes @ states) / number if number > 0 else 0.0

    def moments(self, block: Block, states: Sequence[Expr]) -> Sequence[Expr]:
        return _product(self._tables.sizes ** np.arange(MOMENTS)[:, None], states)

    def rates(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> Rates:
        tables, material = self._tables, kinetics.material
        changes: list[Sequence[Expr]] = []
        deposition: list[Expr] = []
        for law in filter(material.has, ("growth", "dissolution", "breakage")):
            rate = getattr(kinetics, law)
            if law == "breakage":
                matrix = tables.breakage(material.fragments)
            else:  # a last row gives the volume that the solution pays for
                matrix = getattr(tables, law)
                matrix = sparse.vstack([matrix, (tables.volumes @ matrix)[None]])
            if material.depends_on_size(law):
                weighted = [rate(size) * state for size, state in zip(tables.sizes.tolist(), states, strict=True)]
                change = _product(matrix, shared(block, law, weighted))
            else:
                (factor,) = shared(block, law, [rate(0.0)])
                change = [factor * row for row in _product(matrix, states)]
            changes.append(change[: self.size])
            deposition += change[self.size :]
        if self.diffusion:
            changes.append(_product(self.diffusion * tables.diffusion, states))
            deposition += _product(self.diffusion * (tables.volumes @ tables.diffusion)[None], states)
        if material.has("growth_dispersion"):
            dispersion = shared(block, "dispersion", [kinetics.dispersion(x) for x in tables.basis.nodes.tolist()])
            points = zip(tables.basis.members.ravel().tolist(), _product(tables.gradient, states), strict=True)
            fluxes = shared(block, "dispersive_flux", [dispersion[node] * slope for node, slope in points])
            changes.append(_product(tables.divergence, fluxes))
            deposition += _product((tables.volumes @ tables.divergence)[None], fluxes)
        if material.has("nucleation"):
            # n = B/G, imposed as the flux G·n = B so that it holds as G falls to zero.
            (nuclei,) = shared(block, "nucleation", [kinetics.nucleation()])
            changes.append([nuclei, *[0.0] * (self.size - 1)])
            deposition.append(float(tables.volumes[0]) * nuclei)
        if material.has("agglomeration"):
            changes.append(self._agglomeration(block, states, kinetics))
        return Rates([sum(change[i] for change in changes) for i in range(self.size)], sum(deposition))

    def figures(self, block: Block, states: Sequence[Expr]) -> Mapping[str, Expr]:
        tables, power = self._tables, self.exponent if self.weighting == "volume" else 0
        edges = tables.basis.subdivided(2 * (self.points - 1))
        amounts = _product(tables.binned(edges, power), states)
        (last,) = _product(tables.binned(edges[-2:], self.exponent), states)
        return {
            **smooth_quantiles(block, edges.tolist(), amounts, _TRACE * float(tables.sizes[1]) ** power),
            "overflow": last / nonzero(block.moment[self.exponent], _TRACE * float(tables.volumes[1])),
        }

    def weighted(self, block: Block, states: Sequence[Expr], weight: Weight) -> Sequence[Expr]:
        """Galerkin's projection, ∫ φ_k·weight·n dL, which follows a cut inside an element.

        The states themselves are integrals by Lobatto's rule. Adding that rule's defect, times the element's mean
        weight, makes a constant weight scale them exactly: the two outlets of a classifier add up to its inlet.
        """
        basis = self._tables.basis
        terms: list[list[Expr]] = [[] for _ in basis.nodes]
        rules = class_rules(weight, self.grid.edges, parts=4, count=self.points)
        for element, (sizes, widths, weights) in enumerate(rules):
            nodes, polynomials = basis.members[element], basis.local(sizes, np.array(element))
            own, per_state = [states[i] for i in nodes.tolist()], 1 / basis.weights[nodes]
            weights = shared(block, f"weight_{element}", weights)
            (mean,) = shared(block, f"mean_weight_{element}", [combination(widths / widths.sum(), weights)])
            density = _product(polynomials * per_state, own)
            selected = shared(block, f"selected_{element}", [w * n for w, n in zip(weights, density, strict=True)])
            integrals = _product(polynomials.T * widths, selected)
            defects = _product(basis.mass_defect(element) * per_state, own)
            for node, integral, defect in zip(nodes.tolist(), integrals, defects, strict=True):
                terms[node].append(integral + mean * defect)
        return [*map(sum, terms), weight(self.grid.edges[-1]) * states[-1]]

    def undersize(self, block: Block, states: Sequence[Expr], size: Expr) -> Expr:
        tables = self._tables
        edges = tables.basis.subdivided(2 * (self.points - 1))
        amounts = _product(tables.binned(edges, self.exponent), states)
        return share_below(block, edges.tolist(), amounts, size, _TRACE * float(tables.volumes[1]))

    def distribution(self, block: Block, states: np.ndarray) -> Distribution:
        edges = self._tables.basis.subdivided(4 * (self.points - 1))
        return Distribution(edges, *(self._tables.binned(edges, power) @ states for power in (0, self.exponent)))

    def _agglomeration(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        tables, sizes = self._tables, self._tables.sizes.copy()
        first, second = tables.pairs
        if sizes[0] == 0 and _is_singular(kinetics, float(sizes[1])):
            sizes[0] = tables.basis.weights[0] / 2
        pairs = [states[i] * states[j] for i, j in zip(first.tolist(), second.tolist(), strict=True)]
        if isinstance(kinetics.kernel(*sizes[1:3].tolist()), NumericValue):
            kernel = map(kinetics.kernel, sizes[first].tolist(), sizes[second].tolist())
            matrix, pairs = tables.agglomeration, [beta * pair for beta, pair in zip(kernel, pairs, strict=True)]
        else:
            matrix = tables.agglomeration * kinetics.kernel(sizes[first], sizes[second])
        (factor,) = shared(block, "agglomeration", [kinetics.agglomeration()])
        return [factor * row for row in _product(matrix, shared(block, "collisions", pairs))]


def _is_singular(kinetics: Kinetics, size: float) -> bool:
    """Whether the kernel rises without bound towards size zero, as the Brownian one does."""
    small, smaller = (value(kinetics.kernel(share * size, size)) for share in (1e-6, 1e-12))
    return bool(smaller > 2 * small)


def _product(matrix: Any, vector: Sequence[Expr]) -> list[Expr]:
    """A matrix of numbers times a vector of expressions, without the zeros."""
    matrix = sparse.csr_array(matrix)
    entries = list(zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True))
    return [quicksum(a * vector[j] for a, j in entries[low:high] if a) for low, high in pairwise(matrix.indptr)]
