"""Tables as people and instruments save them: the values that a clean file would give, or an error."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pyocryst.errors import InputError, suggest
from pyocryst.io.tables.cells import CellError, has_decimal_commas, is_missing, parse_numbers
from pyocryst.io.tables.delimited import read_delimited
from pyocryst.io.tables.header import NO_TABLE, Grid, split_titles
from pyocryst.io.tables.stamps import is_stamp, parse_stamps
from pyocryst.io.tables.workbook import is_workbook, read_workbook
from pyocryst.io.text import decode, read_bytes
from pyocryst.io.units import convert

MAX_BYTES = 500_000_000

# Above a column of temperatures these are not coulombs or farads.
TEMPERATURES = {"c": "degC", "degc": "degC", "deg c": "degC", "f": "degF", "degf": "degF", "k": "K"}


@dataclass(frozen=True, eq=False)
class _Column:
    title: str
    name: str
    unit: str | None
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns from a file. A column is parsed when it is asked for, so unused ones can hold anything.

    A name matches exactly, or else in any letter case if only one column does.
    """

    path: Path
    _columns: tuple[_Column, ...] = field(repr=False)
    _lines: np.ndarray = field(repr=False)
    _decimal_commas: bool = field(repr=False)

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names, without their units."""
        return tuple(column.name for column in self._columns)

    def has(self, name: str) -> bool:
        """Whether `name` picks out one column."""
        return len(self._matches(name)) == 1

    def name_of(self, name: str) -> str:
        """The table's own spelling of a name or a whole title."""
        return self._column(name).name

    def unit(self, name: str) -> str | None:
        """The unit as the header writes it, if it gives one."""
        return self._column(name).unit

    def line(self, row: int) -> int:
        """The file's line or the sheet's row, from 1, that holds the table's `row`, from 0."""
        return int(self._lines[row])

    def labels(self, name: str) -> list[str]:
        """The column's text, without surrounding spaces."""
        return list(self._column(name).cells)

    def numbers(self, name: str, unit: str | None = None) -> np.ndarray:
        """The column as floats, NaN where missing; in `unit` if both it and the file's unit are given.

        Date and clock stamps become seconds from the first one.
        """
        column = self._column(name)
        cells, source = column.cells, column.unit
        first = next((cell for cell in cells if not is_missing(cell)), "")
        percent = first.endswith("%") and all(cell.endswith("%") or is_missing(cell) for cell in cells)
        if percent and (source is None or "%" in source):
            cells, source = np.strings.rstrip(cells, "% "), "%"
        try:
            if is_stamp(first):
                values, source = parse_stamps(cells, source), "s"
            else:
                values = parse_numbers(cells, decimal_commas=self._decimal_commas)
        except CellError as error:
            where = f'{self.path}, line {self.line(error.row)}, column "{column.name}"'
            raise InputError(f'{where}: "{column.cells[error.row][:60]}" {error}') from None
        if source is None and _are_day_numbers(column.name, values):
            raise InputError(
                f'{self.path}, line {self.line(0)}, column "{column.name}": "{first}" looks like a '
                "spreadsheet's day number; format the cells as dates, or put (d) or (s) after the name"
            )
        if unit is None or source is None:
            return values
        try:
            return convert(values, source, unit)
        except InputError as error:
            with suppress(InputError):  # a header in capitals, or a temperature without its degree sign
                return convert(values, TEMPERATURES.get(source.lower(), source.lower()), unit)
            raise InputError(f'{self.path}, column "{column.title}": {error}') from None

    def _matches(self, name: str) -> list[_Column]:
        exact = [c for c in self._columns if name in (c.name, c.title)]
        return exact or [c for c in self._columns if name.lower() in (c.name.lower(), c.title.lower())]

    def _column(self, name: str) -> _Column:
        matches = self._matches(name)
        if not matches:
            raise InputError(f'{self.path}: no column "{name}"; {suggest(name, self.names)}')
        if len(matches) > 1:
            choices = " or ".join(f'"{column.title}"' for column in matches)
            raise InputError(f'{self.path}: "{name}" could be column {choices}; rename one of them')
        return matches[0]


def read_table(path: Path | str, sheet: str | None = None) -> Table:
    """Read delimited text or an .xlsx workbook. The content decides which, not the extension."""
    path = Path(path)
    data = read_bytes(path, max_bytes=MAX_BYTES)
    if is_workbook(data, path, sheet):
        return table_from(path, read_workbook(data, path, sheet), is_text=False)
    data = decode(data, path).rstrip("\n").encode()
    return table_from(path, read_delimited(data, path), is_text=True)


def _are_day_numbers(name: str, values: np.ndarray) -> bool:
    """Whether a column of dates has lost its format: spreadsheets count days from 1900."""
    if not re.search(r"\bdate|stamp", name, re.IGNORECASE):
        return False
    known = values[~np.isnan(values)]
    return known.size > 0 and known.min() > 30_000 and known.max() < 70_000


def table_from(path: Path, grid: Grid, *, is_text: bool) -> Table:
    """Drop empty rows and empty unnamed columns, and give every other column a name of its own."""
    keep = np.zeros(len(grid.lines), dtype=bool)
    for cells in grid.columns:
        keep |= cells != ""
    if not keep.any():
        raise InputError(f"{path}: {NO_TABLE}")
    rows = slice(None) if keep.all() else keep
    columns = [
        _Column(title or f"column {i}", name or f"column {i}", unit, cells[rows])
        for i, ((title, name, unit), cells) in enumerate(
            zip(split_titles(grid.header), grid.columns, strict=False), start=1
        )
        if title or (cells != "").any()
    ]
    title, count = Counter(column.title for column in columns).most_common(1)[0]
    if count > 1:
        raise InputError(
            f'{path}, line {grid.header.line}: {count} columns are named "{title}"; give each its own name'
        )
    # In "T (jacket)" and "T (vessel)" the brackets are what tells the columns apart.
    shared = Counter(column.name for column in columns)
    columns = [replace(c, name=c.title) if shared[c.name] > 1 else c for c in columns]
    # A workbook's numbers have decimal points, whatever its text cells use.
    commas = is_text and has_decimal_commas(column.cells for column in columns)
    return Table(path, tuple(columns), grid.lines[rows], commas)
