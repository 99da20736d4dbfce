"""Breakage between classes, by the fixed pivot technique (Kumar and Ramkrishna, 1996)."""

from collections.abc import Sequence

from pyomo.core import Block, Expression

from pyocryst.pbe.daughters import number_exponent
from pyocryst.pbe.method import shared
from pyocryst.solvers.symbolic.expressions import Expr


def breakage_rates(
    block: Block, numbers: Sequence[Expr], volumes: Sequence[float], frequencies: Sequence[Expr], fragments: float
) -> list[Expr]:
    """The change of each class, whose crystals have these volumes and break so often per second.

    Every break gives `fragments` crystals and keeps the volume. One that is too small for so many pieces of the first
    class stays whole.
    """
    v, smallest, power = volumes, volumes[0], number_exponent(fragments)
    first_parent = sum(volume < fragments * smallest for volume in v)
    by_parent = shared(block, "breaks", [frequencies[j] * numbers[j] for j in range(first_parent, len(v))])
    breaks = [*[0.0] * first_parent, *by_parent]
    # Below any pivot the pieces of all larger parents follow one power law, as if `reaching` crystals of that
    # pivot's volume had broken. So one running sum from the top serves every class.
    block.reaching = reaching = Expression(range(len(v)), initialize=0.0)
    reaching[len(v) - 1] = breaks[-1]
    rates = [-lost for lost in breaks]
    for i in range(len(v) - 1, 0, -1):
        ratio = v[i - 1] / v[i]
        reaching[i - 1] = ratio**power * reaching[i] + breaks[i - 1]
        # The two pivots share the pieces between them, so as to keep their number and their volume.
        number, volume = fragments * (1 - ratio**power), 1 - ratio ** (power + 1)
        to_upper = (volume - ratio * number) / (1 - ratio)
        rates[i] = rates[i] + to_upper * reaching[i]
        rates[i - 1] = rates[i - 1] + (number - to_upper) * reaching[i]
    # Pieces smaller than the first class are counted in it. The parent's class gives up the volume that this adds.
    rates[0] = rates[0] + fragments * reaching[0]
    for j in range(first_parent, len(v)):
        moved = (fragments - 1) * (smallest / v[j]) ** power * smallest / (v[j] - smallest) * breaks[j]
        rates[0], rates[j] = rates[0] + moved, rates[j] - moved
    return rates
