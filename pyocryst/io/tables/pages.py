"""A small file as bare rows of cells, for reports that are more than one table under one header."""

import re
from collections import Counter
from pathlib import Path

from pyocryst.errors import InputError
from pyocryst.io.tables.cells import is_number
from pyocryst.io.tables.delimited import records, rejoin, undeclared
from pyocryst.io.tables.header import Row, filled_width
from pyocryst.io.tables.workbook import is_workbook, read_sheets
from pyocryst.io.text import decode, read_bytes

MAX_BYTES = 20_000_000
MAX_CELLS = 2_000_000


def read_pages(path: Path, sheet: str | None) -> dict[str, list[Row]]:
    """The rows that are not blank, under each sheet's name. Text is one page without a name."""
    data = read_bytes(path, max_bytes=MAX_BYTES)
    if is_workbook(data, path, sheet):
        pages = read_sheets(data, path, sheet, MAX_CELLS)
    else:
        data, declared = undeclared(decode(data, path).encode())
        try:
            pages = {"": _split(data, declared or max("\t;,| ", key=lambda mark: _score(data[:200_000], mark)))}
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
    for name, rows in pages.items():
        width = max((filled_width(row.cells) for row in rows), default=0)
        if width * len(rows) > MAX_CELLS:
            raise InputError(f"{path}: more than {MAX_CELLS:,} cells; split the file")
        pages[name] = [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]
    return pages


def _score(data: bytes, separator: str) -> float:
    """How many numbers the separator sets free, less the cells that it cuts out of the middle of others."""
    try:
        rows = [cells for _, cells in records(data.rpartition(b"\n")[0], separator) if len(cells) > 1]
    except InputError:
        return 0
    cells = [cell.strip() for row in rows for cell in row]
    score = sum(map(is_number, cells)) - 2 * sum(bool(re.search(r"\d[;\t|] *\d|^\d+ +[\d.]+$", c)) for c in cells)
    return score / 3 if separator == " " else score  # spaces also pad cells and split prose


def _split(data: bytes, separator: str) -> list[Row]:
    rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in records(data, separator)]
    rows = [row for row in rows if any(row.cells)]
    if separator != " ":
        return rows
    widths = Counter(len(cells) for _, cells in rows if is_number(cells[0]))
    width, lines = max(widths, key=widths.__getitem__, default=0), data.decode().split("\n")
    return [row if all(map(is_number, row.cells)) else Row(row.line, _titles(row, lines, width)) for row in rows]


def _titles(row: Row, lines: list[str], width: int) -> list[str]:
    """Words as cells, in the way that gives one for each column."""
    text = lines[row.line - 1].strip().removeprefix("# ")
    words = rejoin(row.cells[1:] if row.cells[0] == "#" and len(row.cells) > 1 else row.cells)
    ways = (re.split(r"\s{2,}|\t", text), words, re.split(r"(?<=[)\]])\s+", text))
    return next((cells for cells in ways if len(cells) == width), words)
