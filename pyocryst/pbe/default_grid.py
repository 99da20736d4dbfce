"""A grid that suits the seeds and the kinetics, for when the user gives none."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from scipy import special

from pyocryst import checks
from pyocryst.chemistry.kinetics import Kinetics
from pyocryst.chemistry.material import Material
from pyocryst.pbe.grid import Grid
from pyocryst.pbe.seeds import Seeds

_TAIL = 1e-4
"""The share of mu4 that may lie past the end of the grid."""


def suggest_grid(
    material: Material,
    seeds: Seeds | Sequence[Seeds],
    *,
    concentration: float,
    coldest: float,
    residence_time: float,
    tanks: int | None = 1,
    classes: int = 80,
) -> Grid:
    """A grid that holds the crystals which a process can grow.

    It is geometric. Where crystals are born or vanish at size zero, it starts there, with classes of nearly equal
    width.

    Args:
        material: What crystallizes.
        seeds: The seeds, or a list of all that enter, which may be empty.
        concentration: The highest concentration, kg/kg.
        coldest: The lowest temperature, K.
        residence_time: The longest mean stay in the whole plant, s.
        tanks: The stay is spread as in that many stirred tanks in series, or is the same for all with None.
        classes: The number of classes.
    """
    given = SimpleNamespace(concentration=concentration, coldest=coldest, residence_time=residence_time, tanks=tanks)
    checks.positive(given, "coldest", "tanks")
    checks.positive(given, "concentration", "residence_time", or_zero=True)
    seeds = [found for found in ([seeds] if isinstance(seeds, Seeds) else seeds) if found.number > 0]
    number = max((found.number for found in seeds), default=0.0)
    size = max((float(found.moment(1)) / found.number for found in seeds), default=0.0)
    gain, joins = _growth(material, number, size, concentration, coldest, residence_time, tanks)
    spread = 1.5 if tanks is None else special.gammainccinv(tanks + 4, _TAIL) / tanks
    largest = max((float(found.quantile(1 - _TAIL, 4)) for found in seeds), default=0.0)
    high = (1.3 * largest + spread * gain) * min(1 + joins, 30.0) ** (2 / 3) or 1e-3
    low = min((0.8 * float(found.quantile(_TAIL)) for found in seeds), default=0.0)
    if low > high / 500 and not any(map(material.has, ("nucleation", "breakage", "dissolution"))):
        return Grid.geometric(low, high, classes)
    knee = min(high / 50, size) or high / 300
    return Grid(knee * np.expm1(np.linspace(0, np.log1p(high / knee), classes + 1)))


def _growth(
    material: Material,
    number: float,
    size: float,
    concentration: float,
    temperature: float,
    duration: float,
    tanks: int | None,
) -> tuple[float, float]:
    """The size that a crystal gains and how often it joins another, at the supersaturation that can be kept up."""
    saturation = max(float(material.saturation(temperature)), 1e-9)
    liquor = material.liquor(temperature)
    solid = liquor.solid_density(material) / liquor.density
    gain = joins = 0.0
    # The mean cube of a nucleus's age, in units of the duration.
    aged = (1 if tanks is None else (tanks + 1) * (tanks + 2) * (tanks + 3) / tanks**3) / 4
    for excess in np.geomspace(1e-4, max(concentration / saturation - 1, 1e-4), 60):
        grown, born = size, 0.0
        for _ in range(10):
            mu = [number * grown**k + born * (grown - size) ** k / (k + 1) for k in range(4)]
            kinetics = Kinetics(material, temperature, saturation * (1 + excess), mu)
            grown += max(float(kinetics.growth(grown)), 0.0) * duration / 10
            born += float(kinetics.nucleation()) * duration / 10
        if not np.isfinite(grown + born) or grown > 1:
            break
        gain = grown - size
        if material.has("agglomeration") and grown > 0:
            joins = float(kinetics.agglomeration() * kinetics.kernel(grown, grown)) * (number + born) * duration
        deposit = solid * (number * (grown**3 - size**3) + born * gain**3 * aged)
        if deposit > concentration - saturation * (1 + excess):
            break
    return gain, joins
