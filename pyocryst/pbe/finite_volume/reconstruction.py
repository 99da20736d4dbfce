"""Values at the edges of cells from their averages: smooth upwind-biased schemes on any grid."""

from collections.abc import Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyocryst import checks
from pyocryst.chemistry.functions import nonzero, sqrt
from pyocryst.errors import InputError

ORDER = {"upwind": 1, "van-leer": 2, "koren": 3, "weno5": 5}
"""The order of accuracy where the profile is smooth and monotone, away from the ends of the grid."""
SCHEMES = tuple(ORDER)
_CORNER = 0.1
"""How much the inner corners of Koren's limiter are rounded."""


def face_values(
    values: Sequence[Any], edges: Sequence[float], scheme: str, floor: Any, *, inlet: Any = None
) -> list[Any]:
    """The value at the upper edge of each cell, for flow towards higher index, from numbers or expressions.

    Differences below `floor` count as flat, and a limiter may overshoot by about that much. It is above zero: one
    value, or a list with one for each cell. `inlet` is the value at the first edge; without it the first cell is flat.
    The last cell is always flat, so what leaves the grid is that cell's own value.
    """
    checks.one_of(SimpleNamespace(scheme=scheme), "scheme", SCHEMES)
    if len(edges) != len(values) + 1:
        raise InputError(f"edges: {len(edges)} edges for {len(values)} cells; give one more than there are cells")
    faces, cells = list(values), len(values)
    if scheme == "upwind":
        return faces
    floors = floor if isinstance(floor, list | tuple | np.ndarray) else [floor] * cells
    widths = np.abs(np.diff(edges)).tolist()
    # Before the first cell lies its mirror image about the inlet's value.
    steps = [0.0 if inlet is None else 2 * (values[0] - inlet), *(values[i + 1] - values[i] for i in range(cells - 1))]
    limiter = _van_leer if scheme == "van-leer" else _koren
    for i in range(1 if inlet is None else 0, cells - 1):
        if scheme == "weno5" and 2 <= i < cells - 2:
            rise = _weno(steps[i - 1 : i + 3], tuple(widths[i - 2 : i + 3]), floors[i] ** 2)
        else:
            rise = limiter(steps[i], steps[i + 1], widths[max(i - 1, 0)], widths[i], widths[i + 1], floors[i] ** 2)
        faces[i] = values[i] + rise
    return faces


def _van_leer(a: Any, b: Any, before: float, width: float, after: float, flat: Any) -> Any:
    """A harmonic mean of the steps a into the cell and b out of it (van Leer, 1974).

    On unequal cells it is weighted so that a straight line is exact and the rise never exceeds b.
    """
    beyond = after / (width + after)
    a, b = width / (before + width) * a, beyond * b
    size_a, size_b = sqrt(a**2 + flat), sqrt(b**2 + flat)
    return (a * size_b + b * size_a) / (size_a + size_b) / (2 * beyond)


def _koren(a: Any, b: Any, before: float, width: float, after: float, flat: Any) -> Any:
    """The least of a, b and the parabola's rise, (a + 2b)/6 on equal cells; zero at an extremum (Koren, 1993)."""
    back, ahead, span = width / (before + width), width / (width + after), before + width + after
    size_a, size_b = sqrt(a**2 + flat), sqrt(b**2 + flat)
    # The rounding vanishes on a straight line, which keeps the third order.
    rounding = _CORNER**2 * ((back * a - ahead * b) ** 2 + flat)
    rise = back * after / span * size_a + ahead * (before + width) / span * size_b
    for bound in (size_a, size_b):  # a smooth minimum that never exceeds either value
        rise = 2 * rise * bound / nonzero(rise + bound + sqrt((rise - bound) ** 2 + rounding), 1e-100)
    return (a / size_a + b / size_b) / 2 * rise


def _weno(steps: Sequence[Any], widths: tuple[float, ...], flat: Any) -> Any:
    """Three parabolas, weighted by their smoothness as in WENO-Z (Borges et al., 2008) with the power 2."""
    ideal, forms = _weno_table(widths)
    rises, roughness = [], []
    for s, form in enumerate(forms):
        rise, slope, curvature = (first * steps[s] + second * steps[s + 1] for first, second in form)
        rises.append(rise)
        roughness.append(slope**2 + 13 / 12 * curvature**2 + flat)
    contrast = roughness[0] - roughness[2]
    weights = [share * (1 + (contrast / rough) ** 2) for share, rough in zip(ideal, roughness, strict=True)]
    return sum(weight * rise for weight, rise in zip(weights, rises, strict=True)) / sum(weights)


@lru_cache(maxsize=8192)
def _weno_table(widths: tuple[float, ...]) -> tuple[list[float], list[list[list[float]]]]:
    """The parabolas' fifth-order weights, and each one's rise, slope and curvature in terms of its two steps."""
    edges = np.cumsum([0.0, *widths]) / widths[2]
    edges -= (edges[2] + edges[3]) / 2  # the middle cell runs from -1/2 to 1/2

    def fit(first: int, cells: int) -> np.ndarray:
        powers, x = np.arange(1, cells + 1), edges[first : first + cells + 1, None]
        averages = np.diff(x**powers, axis=0) / (powers * np.diff(x, axis=0))
        coefficients = np.linalg.inv(np.diff(averages[:, 1:], axis=0))  # of x, x², … from the steps
        rise = (0.5 ** powers[:-1] - averages[2 - first, 1:]) @ coefficients
        return np.array([rise, coefficients[0], 2 * coefficients[1]])

    quartic, forms = fit(0, 5)[0], np.array([fit(first, 3) for first in range(3)])
    left, right = float(quartic[0] / forms[0, 0, 0]), float(quartic[3] / forms[2, 0, 1])
    return [left, 1 - left - right, right], forms.tolist()
