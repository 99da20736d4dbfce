"""Agglomeration between classes that conserves number and volume on any grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from pyomo.core import Block, quicksum

from pyocryst.chemistry.functions import sqrt
from pyocryst.chemistry.kernels import SIZES
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.errors import InputError
from pyocryst.pbe.grid import Grid
from pyocryst.pbe.method import shared
from pyocryst.pbe.sums import dot, running
from pyocryst.solvers.symbolic.expressions import Expr

TECHNIQUES = ("fixed-pivot", "cell-average", "hounslow-litster")
_TYPED = 1e-3
"""How far the ratio of two edges, each rounded to four digits, can be off."""
_ROUNDING = 0.02
"""The share of a class over which the cell average turns from the lower neighbour to the upper."""


def check_doubling(grid: Grid, exponent: int) -> None:
    """Refuse a grid on which the volume does not rise by 2^(1/q) from class to class."""
    edges = np.array(grid.edges)
    if edges[0] > 0:
        logs = np.log(edges / edges[0])
        q = max(round(grid.classes * np.log(2) / (exponent * logs[-1])), 1)
        if np.abs(logs - np.arange(len(edges)) * np.log(2) / (q * exponent)).max() <= _TYPED:
            return
    raise InputError(
        'agglomeration: "hounslow-litster" needs a volume that rises by 2^(1/q) from class to class, with a whole q; '
        f"use Grid.doubling(min_size, q, classes{'' if exponent == 3 else ', exponent=1'}), "
        'or "fixed-pivot" on this grid'
    )


@dataclass(frozen=True)
class _Landing:
    """Crystals of class `larger` join those of classes `partners`, and the agglomerates land in class `target`."""

    larger: int
    partners: range
    target: int
    counts: list[float]
    """Collisions per β·N·N: a half within one class."""
    excess: list[float]
    """The agglomerates' volume beyond the target's pivot, times the count."""


@lru_cache(maxsize=16)
def _landings(volumes: tuple[float, ...], bounds: tuple[float, ...]) -> tuple[list[int], list[_Landing]]:
    """How many of the smallest classes each class absorbs without leaving its bounds, and where other pairs land."""
    v, absorbed, landings = np.array(volumes), [], []
    for j in range(len(v)):
        targets = (np.searchsorted(bounds, v[j] + v[: j + 1], side="right") - 1).tolist()
        absorbed.append(targets[:j].count(j))
        for target, group in groupby(range(absorbed[j], j + 1), targets.__getitem__):
            k = np.array(list(group))
            counts = np.where(k == j, 0.5, 1.0)
            excess = counts * (v[j] - v[target] + v[k])
            landings.append(_Landing(j, range(k[0], k[-1] + 1), target, counts.tolist(), excess.tolist()))
    return absorbed, landings


def _kernel(block: Block, kinetics: Kinetics, sizes: np.ndarray) -> list[list[Expr]]:
    """The kernel of each pair: numbers where it uses only the sizes, and else one named expression a pair."""
    material, n = kinetics.material, len(sizes)
    laws = ["kernel", "agglomeration"] if material.depends_on_size("agglomeration") else ["kernel"]
    if all(material.laws[law].names <= set(SIZES) for law in laws):
        return np.broadcast_to(kinetics.kernel(sizes[:, None], sizes[None, :]), (n, n)).astype(float).tolist()
    pairs = [(j, k) for j in range(n) for k in range(j + 1)]
    named = shared(block, "kernel", [kinetics.kernel(float(sizes[j]), float(sizes[k])) for j, k in pairs])
    table = dict(zip(pairs, named, strict=True))
    return [[table[max(j, k), min(j, k)] for k in range(n)] for j in range(n)]


def agglomeration_rates(
    block: Block,
    numbers: Sequence[Expr],
    kinetics: Kinetics,
    sizes: np.ndarray,
    volumes: Sequence[float],
    lower_edges: Sequence[float] | None = None,
) -> list[Expr]:
    """The change of each class, whose crystals have these sizes and volumes.

    Agglomerates are counted in a class, and then as many move to a neighbour as their excess volume asks for.
    The fixed pivot technique (Kumar and Ramkrishna, 1996) collects them between pivots, so they only move up.
    On a 2^(1/q) grid that is the scheme of Hounslow, Ryall and Marshall (1988) and Litster, Smit and Hounslow (1995).
    With the volumes at the classes' `lower_edges`, they are collected by class, where excess and shortfall cancel:
    the cell average technique (Kumar et al., 2006).
    """
    n, v = len(numbers), volumes
    absorbed, landings = _landings(tuple(v), tuple(v if lower_edges is None else lower_edges))
    factor, material = kinetics.agglomeration(), kinetics.material
    held = shared(block, "held_volume", [volume * number for volume, number in zip(v, numbers, strict=True)])
    kernel = None
    if material.depends_on_size("kernel") or material.depends_on_size("agglomeration"):
        kernel = _kernel(block, kinetics, sizes)
        gained = [dot(kernel[j][:s], held[:s]) for j, s in enumerate(absorbed)]
        leaving = [dot(kernel[j][s:], numbers[s:]) for j, s in enumerate(absorbed)]
    else:  # all classes share two running sums, so a geometric grid needs O(n) terms
        factor = factor * kinetics.kernel(float(sizes[0]), float(sizes[0]))
        below, above = running(block, "volume_below", held), running(block, "number_from_top", numbers[::-1])
        gained, leaving = [below[s] for s in absorbed], [above[n - s] for s in absorbed]
    births: list[list[Expr]] = [[] for _ in range(n)]
    surplus = [[numbers[j] * gained[j]] for j in range(n)]
    for landing in landings:
        j, span = landing.larger, slice(landing.partners.start, landing.partners.stop)
        for terms, weights in ((births, landing.counts), (surplus, landing.excess)):
            if kernel is not None:
                weights = [weight * beta for weight, beta in zip(weights, kernel[j][span], strict=True)]
            terms[landing.target].append(numbers[j] * dot(weights, numbers[span]))
    born = shared(block, "agglomerates", [quicksum(terms) for terms in births])
    excess = shared(block, "excess_volume", [quicksum(terms) for terms in surplus])
    gaps = np.diff(v).tolist()
    shortfall: list[Expr] = [0.0] * n
    if lower_edges is not None:  # max(-excess, 0), rounded; nothing can fall short of the first pivot
        short = [(excess[i] / gap, _ROUNDING * born[i]) for i, gap in enumerate(gaps, 1)]
        down = shared(block, "moved_down", [(sqrt(e**2 + r**2 + 1e-120) - e) / 2 for e, r in short])
        shortfall[1:] = [gap * moved for gap, moved in zip(gaps, down, strict=True)]
    # The net number that moves up through each edge. The last class keeps its excess as more crystals.
    crossing = [(excess[i] + shortfall[i] - shortfall[i + 1]) / gap for i, gap in enumerate(gaps)]
    up = [0.0, *shared(block, "moved_up", crossing), -(excess[-1] + shortfall[-1]) / v[-1]]
    (factor,) = shared(block, "agglomeration", [factor])
    return [factor * (born[i] - numbers[i] * leaving[i] + up[i] - up[i + 1]) for i in range(n)]
