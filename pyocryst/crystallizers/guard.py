"""The edge of what a model can describe."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Guard:
    """A plant stops, and a controller keeps clear, where a variable would leave its bounds.

    Attributes:
        variable: A Var over time, with those bounds.
        cause: The input to blame, a Var over time.
        problem: What has happened then, and the remedy.
    """

    variable: Any
    cause: Any
    problem: str
