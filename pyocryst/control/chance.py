"""Chance constraints: how far a limit that has a probability backs off."""

from collections.abc import Mapping
from math import hypot
from statistics import NormalDist

from pyocryst.control.horizon import Horizon
from pyocryst.control.tree import Tree
from pyocryst.errors import InputError


def margins(horizon: Horizon | Tree, spread: Mapping[str, float]) -> dict[tuple[str, str, str], float]:
    """For each side of such a limit: the model's error over a sample and the estimate's `spread`, in squares."""
    found = {}
    for table, name, limit in horizon.goal.chance_limits():
        assert limit.probability is not None
        for side, (sign, _) in limit.sides().items():
            own = horizon.margin(name, sign, limit.probability)
            if own is None and name not in spread:
                raise InputError(
                    f"{table}.{name}.probability: nothing says how uncertain {name} is; use an estimator that "
                    "watches it, or a surrogate with bands"
                )
            found[table, name, side] = hypot(own or 0, NormalDist().inv_cdf(limit.probability) * spread.get(name, 0))
    return found
