"""The table of `compare`, as text and as CSV."""

import csv
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rich.cells import cell_len

from pyocryst.io.atomic import replacing

if TYPE_CHECKING:
    from pyocryst.workflows.compare import Figures

_HEADER = ("Vars", "Rows", "Nonzeros", "Iter", "Build s", "Solve s", "Status", "Objective")
_SIZE = ("variables", "rows", "jacobian_nonzeros", "hessian_nonzeros")
_SOLVE = ("iterations", "build_seconds", "solve_seconds", "status", "objective")


@dataclass(frozen=True)
class Row:
    """A problem's figures, under its file's label and its name there. A file's only problem may have no name."""

    file: str
    name: str
    figures: "Figures"


def plain(text: str) -> str:
    """On one line, and without control characters."""
    return "".join(character if character.isprintable() else "?" for character in " ".join(text.split()))


def _cells(figures: "Figures") -> list[str]:
    size = figures.size
    nonzeros = size["jacobian_nonzeros"] + size["hessian_nonzeros"] if size else None
    counts = [(count, "d") for count in (size.get("variables"), size.get("rows"), nonzeros, figures.iterations)]
    rest = [(figures.build_seconds, ".2f"), (figures.solve_seconds, ".2f"), (figures.status, "")]
    return ["-" if x is None else format(x, style) for x, style in (*counts, *rest, (figures.objective, ".6g"))]


def lines(rows: list[Row], width: int) -> Iterator[str]:
    """Named problems are indented under their file. A name that does not fit gets a line of its own."""
    table = [_cells(row.figures) for row in rows]
    widths = [max(map(len, column)) for column in zip(_HEADER, *table, strict=True)]
    titles = [f"  {row.name}" if row.name else row.file for row in rows]
    longest = max(map(cell_len, titles))
    gap = 2 if longest + sum(widths) + 2 * len(widths) <= width else 1
    room = max(min(longest, width - sum(widths) - gap * len(widths)), 0)

    def line(title: str, cells: list[str]) -> str:
        padded = (cell.rjust(each + gap) for cell, each in zip(cells, widths, strict=True))
        return title + " " * (room - cell_len(title)) + "".join(padded)

    yield line("", list(_HEADER))
    for i, (row, title, cells) in enumerate(zip(rows, titles, table, strict=True)):
        if row.name and (i == 0 or rows[i - 1].file != row.file):
            yield from textwrap.wrap(row.file, width)
        if cell_len(title) > room:
            yield from textwrap.wrap(title, width)
        yield line(title if cell_len(title) <= room else "", cells)
        for note in row.figures.notes if row.figures.status != "error" else ():  # an error was shown as it came
            yield from textwrap.wrap(plain(note), width, initial_indent="    ", subsequent_indent="    ")


def write_csv(rows: list[Row], path: Path) -> None:
    """At full precision, with an empty cell for what is not known."""
    from pyocryst.io.tables.export import as_text  # with pandas, which --help must not wait for

    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(["file", "name", *_SIZE, *_SOLVE, "nl_file", "note"])
        for row in rows:
            figures = row.figures
            numbers = [*map(figures.size.get, _SIZE), *(getattr(figures, key) for key in _SOLVE)]
            words = (figures.nl.name if figures.nl else "", plain("; ".join(figures.notes)))
            writer.writerow([as_text(row.file), as_text(row.name), *numbers, *map(as_text, words)])
