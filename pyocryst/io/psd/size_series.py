"""A size distribution as it stands on a page: strips of text, before they are read as numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pyocryst.io.psd.size_cells import size_cell, split_amount
from pyocryst.io.tables.cells import TEXT, has_decimal_commas, is_number
from pyocryst.io.tables.header import Row

FEWEST = 3
"""Sizes in a distribution."""


@dataclass(frozen=True)
class Strip:
    """A column or a row: its title, its cells, and the line and column of each."""

    title: str
    cells: list[str]
    places: list[tuple[int, int]]

    def where(self, i: int) -> str:
        return f"line {self.places[i][0]}, column {self.places[i][1] + 1}"

    def closes(self, lower: "Strip") -> bool:
        """Whether these are the upper edges of the classes that start at `lower`: the same sizes, one step on."""
        rising = rough(lower.cells[-2]) > rough(lower.cells[1]) if len(lower.cells) > FEWEST else True
        starts, ends = (lower.cells[1:], self.cells[:-1]) if rising else (lower.cells[:-1], self.cells[1:])
        return len(starts) >= FEWEST and starts == ends

    def part(self, picks: Sequence[int]) -> "Strip":
        return Strip(self.title, [self.cells[i] for i in picks], [self.places[i] for i in picks])


@dataclass(frozen=True)
class Series:
    """One strip of values with its strips of sizes. `facts` are the labels and values that accompany it."""

    sizes: list[Strip]
    values: Strip
    label: str = ""
    facts: list[tuple[str, str]] = field(default_factory=list)


def rough(cell: str) -> float:
    """A size or a value, well enough to tell order. Exact reading waits until the layout is known."""
    found = size_cell(split_amount(cell)[0])
    try:
        text = found.first if found else "nan"
        return float(text.replace(",", "" if "." in text else "."))
    except ValueError:
        return math.nan


def is_ordered(cells: Sequence[str]) -> bool:
    numbers = [rough(cell) for cell in cells if (found := size_cell(cell)) and found.form in ("plain", "range")]
    steps = [b - a for a, b in pairwise(numbers)]
    return bool(steps) and (all(step > 0 for step in steps) or all(step < 0 for step in steps))


def facts_in(rows: Sequence[Row], column: int | None) -> list[tuple[str, str]]:
    """Labels with the cell in a sample's own column, or with the next one."""
    facts = []
    for _, cells in rows:
        filled = [cell for cell in cells if cell]
        if column is None:
            facts += [(a, b) for a, b in pairwise([*filled, ""]) if not is_number(a)]
        elif len(filled) > 2 or is_number(filled[-1]):
            facts.append((filled[0], cells[column]))
        else:
            facts.append((filled[0], filled[-1] if len(filled) > 1 else ""))
    return facts


def decimal_commas(found: list[Series]) -> bool:
    """Whether the first series write their numbers with decimal commas."""
    cells = [cell for series in found[:50] for strip in (series.values, *series.sizes) for cell in strip.cells]
    return has_decimal_commas([np.array([cell for cell in cells if "," in cell], dtype=TEXT)])
