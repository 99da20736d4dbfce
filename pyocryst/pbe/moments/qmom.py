"""The quadrature method of moments."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations_with_replacement, count
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Block, Constraint, Suffix, Var

from pyocryst import checks
from pyocryst.chemistry.functions import exp, nonzero, sqrt
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.pbe.daughters import moment_gain
from pyocryst.pbe.method import MOMENTS, Rates, Weight, shared
from pyocryst.pbe.moments.dispersion import dispersion_rates, dispersion_slope
from pyocryst.pbe.moments.inversion import invert
from pyocryst.pbe.moments.quadrature import Keep, continued_fraction, diagonalise, normalise
from pyocryst.pbe.moments.smom import (
    MomentMethod,
    dispersion_closes,
    growth_closes,
    linear_growth,
    polynomial_dispersion,
)
from pyocryst.pbe.weighting import weights_near
from pyocryst.solvers.symbolic.expressions import Expr

_VANISHING_SHARE = 0.1
"""The part of the mean size over which a dissolving node fades, so that the number falls smoothly."""


@dataclass(frozen=True)
class QMOM(MomentMethod):
    """The quadrature method of moments: any kinetics, with 2·nodes states and no distribution.

    Terms that do not close are summed over the Gauss rule of the moments (McGraw, 1997). The others are those of
    SMOM. The rule only gives rates relative to a moment, which then multiply the tracked one. That is the usual sum
    where the rule meets the moments, and stays in proportion where they are unrealisable or mere rounding error.

    Attributes:
        nodes: The sizes of the rule, 1 to 6.
        closure: "inversion" writes the rule as an explicit expression of the moments, and "dae" as algebraic
            variables with constraints.
        smallest_size: The length, in m, below which sizes are not told apart and dissolving crystals vanish. On
            volume, its cube applies.
    """

    nodes: int = 3
    _: KW_ONLY
    closure: Literal["inversion", "dae"] = "inversion"
    smallest_size: float = 1e-6

    CARRIES: ClassVar[tuple[str, ...]] = ("growth_dispersion", "fragments")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count(self, "nodes", 1, 6)
        checks.one_of(self, "closure", ("inversion", "dae"))
        checks.finite(self, "smallest_size")
        checks.positive(self, "smallest_size")

    @property
    def size(self) -> int:
        return max(2 * self.nodes, self.exponent + 1)  # mass is conserved only if the volume moment is a state

    @staticmethod
    def invert(moments: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The rising sizes (m) and the crystals per m³ at each that have these 2N moments, from mu0 on.

        There are N sizes, or fewer if the moments are narrow or belong to no distribution.
        """
        sizes, numbers = invert(moments)
        return sizes, numbers

    def moments(self, block: Block, states: Sequence[Expr]) -> Sequence[Expr]:
        if self.size >= MOMENTS:
            return states[:MOMENTS]
        sizes, top = self._sizes(block, states), self.size - 1
        higher = [_mean(block, top, [size ** (k - top) for size in sizes]) for k in range(self.size, MOMENTS)]
        return [*states, *(states[top] * ratio for ratio in higher)]

    def rates(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> Rates:
        material = kinetics.material
        growth = linear_growth if growth_closes(material, self.exponent) else self._growth
        terms = [[kinetics.nucleation(), *growth(block, states, kinetics)]]
        laws = {
            "dissolution": self._dissolution,
            "agglomeration": self._agglomeration,
            "breakage": self._breakage,
            "growth_dispersion": self._dispersion,
        }
        terms += [term(block, states, kinetics) for law, term in laws.items() if material.has(law)]
        rates = shared(block, "moment_rate", [sum(parts) for parts in zip(*terms, strict=True)])
        return Rates(rates, rates[self.exponent])

    def weighted(self, block: Block, states: Sequence[Expr], weight: Weight) -> Sequence[Expr]:
        """The weight at the nodes. A few nodes follow a gradual weight well, but a sharp cut only roughly.

        A node would chatter on a `step`, so that is averaged over the sizes that the node stands for: half the
        distance between the middle nodes of a normal distribution, to either side.
        """
        sizes = replace(self, closure="inversion")._sizes(block, states)  # explicit, so nothing needs a starting value
        (mean,) = shared(block, "mean_size", [_mean(block, 0, sizes)])
        deviation = sqrt(_mean(block, 0, [(size - mean) ** 2 for size in sizes]) + self._smallest**2)
        (reach,) = shared(block, "reach", [np.pi / 2 / self.nodes**0.5 * deviation])
        weights = shared(block, "weight", weights_near(weight, sizes, reach))
        return [mu * _mean(block, k, weights) for k, mu in enumerate(states)]

    def start(self, block: Block, states: np.ndarray) -> None:
        if block.component("node") is None:
            return
        rule = invert([1.0, *self._normalise(states.tolist(), list)[1]])
        if block.component("scaling_factor") is None:
            block.scaling_factor = Suffix(direction=Suffix.EXPORT)
        for i in block.node:
            found = i < rule.weights.size  # a node that the moments do not support starts without weight
            block.node[i].set_value(float(rule.abscissas[i]) if found else i + 0.5)
            block.node_share[i].set_value(float(rule.weights[i]) if found else 0.0)
            block.scaling_factor.setdefault(block.node[i], 1.0)
            block.scaling_factor.setdefault(block.node_share[i], 1.0)

    @property
    def _smallest(self) -> float:
        return self.smallest_size ** (3 / self.exponent)

    def _normalise(self, states: Sequence[Expr], keep: Keep) -> tuple[Expr, list[Expr]]:
        return normalise(states[: 2 * self.nodes], self._smallest, keep)

    def _sizes(self, block: Block, states: Sequence[Expr]) -> list[Expr]:
        """The nodes' sizes. The rule is added to the block when a term first needs it."""
        if block.component("abscissa") is None:
            steps = count()

            def keep(values: list[Expr]) -> list[Expr]:
                return shared(block, f"inversion_{next(steps)}", values)

            scale, scaled = self._normalise(states, keep)
            if self.closure == "dae":
                sizes, shares = _add_variables(block, scaled)
            else:
                sizes, shares = diagonalise(continued_fraction(scaled, keep), keep)
            sizes, shares = shared(block, "scaled", [nonzero(x, 1e-14) for x in sizes]), shared(block, "share", shares)
            shared(block, "abscissa", [scale * x for x in sizes])
            rule = list(zip(sizes, shares, strict=True))
            shared(block, "rule_moment", [sum(share * x**k for x, share in rule) for k in range(self.size)])
        return list(block.abscissa.values())

    def _growth(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        growth = shared(block, "growth", [kinetics.growth(size) for size in self._sizes(block, states)])
        return [k * states[k - 1] * _mean(block, k - 1, growth) for k in range(1, self.size)]

    def _breakage(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        breaks = shared(block, "breakage", [kinetics.breakage(size) for size in self._sizes(block, states)])
        gains = [moment_gain(kinetics.material.fragments, k, self.exponent) for k in range(self.size)]
        return [gain * states[k] * _mean(block, k, breaks) if gain else 0.0 for k, gain in enumerate(gains)]

    def _dispersion(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        if dispersion_closes(kinetics.material, self.exponent):
            return polynomial_dispersion(block, states, kinetics, self.exponent)
        sizes = self._sizes(block, states)
        values = shared(block, "dispersion", [kinetics.dispersion(size) for size in sizes])
        slopes = shared(block, "dispersion_slope", [dispersion_slope(kinetics, size) for size in sizes])
        return dispersion_rates(
            block,
            kinetics,
            self.size,
            of_value=lambda k: states[k] * _mean(block, k, values),
            of_slope=lambda k: states[k] * _mean(block, k, slopes),
        )

    def _agglomeration(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        """d mu_k/dt = ½ ΣΣ w_i·w_j·β_ij·((L_i^e + L_j^e)^(k/e) − L_i^k − L_j^k) (Marchisio et al., 2003)."""
        sizes, x, w, e = self._sizes(block, states), block.scaled, block.share, self.exponent
        pairs = list(combinations_with_replacement(range(self.nodes), 2))
        (factor,) = shared(block, "agglomeration", [kinetics.agglomeration() * abs(states[0])])
        meetings = [(0.5 if i == j else 1.0) * w[i] * w[j] * kinetics.kernel(sizes[i], sizes[j]) for i, j in pairs]
        joined = shared(block, "joined", [(x[i] ** e + x[j] ** e) ** (1 / e) for i, j in pairs])
        events = list(zip(shared(block, "meetings", meetings), joined, pairs, strict=True))
        gains = [sum(rate * (y**k - x[i] ** k - x[j] ** k) for rate, y, (i, j) in events) for k in range(self.size)]
        return [0.0 if k == e else factor * mu * gains[k] / block.rule_moment[k] for k, mu in enumerate(states)]

    def _dissolution(self, block: Block, states: Sequence[Expr], kinetics: Kinetics) -> list[Expr]:
        """Moments do not give the flux through zero size. So a node near zero stops shrinking and loses weight.

        With h = exp(−(L/width)²), a node shrinks at D·(1 − h) and its crystals vanish at the rate D·h/width.
        """
        sizes = self._sizes(block, states)
        (width,) = shared(block, "width_of_fading", [self._smallest + _VANISHING_SHARE * _mean(block, 0, sizes)])
        speeds = shared(block, "dissolution", [kinetics.dissolution(size) for size in sizes])
        fading = shared(block, "fading", [exp(-((size / width) ** 2)) for size in sizes])
        nodes = list(zip(sizes, speeds, fading, strict=True))
        return [
            -mu * _mean(block, k, [speed * (k * (1 - h) / size + h / width) for size, speed, h in nodes])
            for k, mu in enumerate(states)
        ]


def _mean(block: Block, k: int, values: Sequence[Expr]) -> Expr:
    """The mean of one value for each node, weighted by the nodes' parts of moment k."""
    return sum(block.share[i] * block.scaled[i] ** k * value for i, value in enumerate(values)) / block.rule_moment[k]


def _add_variables(block: Block, scaled: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The rule as unknowns of Σ w·L^k = mu_k, for one crystal and in units of a typical size."""
    nodes, moments = range((len(scaled) + 1) // 2), [1.0, *scaled]
    block.node = Var(nodes, initialize=lambda _, i: i + 0.5, doc="A node's size over a typical one")
    block.node_share = Var(nodes, initialize=1 / len(nodes), doc="A node's share of the number")
    block.quadrature = Constraint(
        range(len(moments)), rule=lambda b, k: sum(b.node_share[i] * b.node[i] ** k for i in nodes) == moments[k]
    )
    return list(block.node.values()), list(block.node_share.values())
