"""The names and SI units of a case's inputs and outputs."""

import re

FLOW = "m**3/s"
INPUTS = {"F_feed": FLOW, "F_jacket": FLOW, "T_feed": "K", "c_feed": "kg/kg", "T_coolant": "K", "T": "K"}
INLINE = {"feed.temperature": "T_feed", "feed.concentration": "c_feed", "coolant.temperature": "T_coolant"}
"""The keys that an input can take the place of."""
QUANTILES = ("d10", "d50", "d90", "width")
FIGURES = (*QUANTILES, "overflow")
RICHEST = 20.0
"""kg per kg of solvent. A larger concentration is probably in another unit."""
NOTABLE_OVERFLOW = 1e-3
OUTPUTS = {
    **{"c": "kg/kg", "T": "K", "T_jacket": "K", "supersaturation": ""},
    **{f"mu{k}": f"m**{k - 3}" if k != 3 else "" for k in range(6)},
    **{"L43": "m", "CV": ""},
    **dict.fromkeys(QUANTILES, "m"),
    "overflow": "",
}


def base_name(name: str) -> str:
    """A signal's name without the number of its stage or cell."""
    return re.sub(r"_\d+$", "", name)


def unit_of(name: str) -> str | None:
    """A signal's SI unit, if the name is one that a case can have."""
    return {**INPUTS, **OUTPUTS}.get(base_name(name))
