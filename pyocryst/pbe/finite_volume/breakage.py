"""Binary breakage between classes, with every split of the volume equally likely."""

from collections.abc import Sequence

from pyomo.core import Block

from pyocryst.pbe.method import shared
from pyocryst.pbe.sums import dot, running
from pyocryst.solvers.symbolic.expressions import Expr


def breakage_rates(
    block: Block, numbers: Sequence[Expr], volumes: Sequence[float], frequencies: Sequence[Expr]
) -> list[Expr]:
    """The change of each class, by the fixed pivot technique (Kumar and Ramkrishna, 1996).

    Every break adds one crystal and keeps the volume. One too small for two pieces of the first class stays whole.
    """
    v, smallest = volumes, volumes[0]
    parents = [j for j in range(len(v)) if v[j] >= 2 * smallest]
    # Pieces are spread evenly below their parent, so one running sum serves every class.
    pieces = shared(block, "pieces", [frequencies[j] / v[j] * numbers[j] for j in parents])
    from_top = running(block, "pieces_from_top", pieces[::-1])
    below = [-smallest, *v]
    rates = [(v[i + 1] - below[i]) * from_top[min(len(v) - 1 - i, len(parents))] for i in range(len(v) - 1)] + [0.0]
    # Pieces smaller than the first class are counted in it. The parent's class gives up the volume that this adds.
    moved = [smallest**2 / (v[j] - smallest) for j in parents]
    rates[0] = rates[0] + dot(moved, pieces)
    for j, extra, density in zip(parents, moved, pieces, strict=True):
        rates[j] = rates[j] - (below[j] + extra) * density
    return rates
