"""Inputs over time, from a table."""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from pyocryst.cases import signals
from pyocryst.cases.fields import level
from pyocryst.errors import InputError
from pyocryst.io.tables import Table, read_table

_TIME_NAMES = ("time", "timestamp", "datetime", "date")


def read_inputs(path: Path, possible: Collection[str]) -> dict[str, list[tuple[float, float]]]:
    """The schedule of each input that has a column. A row holds from its time until the next row's."""
    table = read_table(path)
    clock = next((name for name in table.names if name.lower() in _TIME_NAMES or name == "t"), None)
    if clock is None:
        raise InputError(f'{path}: there is no "time" column; add one, in seconds or with its unit in the header')
    columns = {
        name: column
        for name in possible
        for column in table.names
        if column.lower() == name.lower() and column != clock
    }
    for column in set(table.names) - {clock, *columns.values()}:
        like = get_close_matches(column, [name for name in possible if name not in columns], n=1, cutoff=0.75)
        if signals.base_name(column) in signals.INPUTS or (like and signals.unit_of(column) is None):
            raise InputError(f'{path}: column "{column}" is no input of the case; use one of {", ".join(possible)}')
    if not columns:
        raise InputError(f"{path}: no column is an input of the case; name them {', '.join(possible)}")
    times = _complete(table, clock, "s")
    for row in np.flatnonzero(np.diff(times) <= 0).tolist():
        raise InputError(f"{path}, line {table.line(row + 1)}: time does not rise; sort the rows and remove repeats")
    schedules = {}
    for name, column in columns.items():
        unit = signals.unit_of(name) or ""
        values = _complete(table, column, unit)
        try:
            level(unit, least=0)(float(values.min()))
        except InputError as error:
            raise InputError(f"{path}, line {table.line(int(values.argmin()))}, {column}: {error}") from None
        changed = np.concatenate([[True], np.diff(values) != 0])
        schedules[name] = list(zip(times[changed].tolist(), values[changed].tolist(), strict=True))
    return schedules


def _complete(table: Table, column: str, unit: str) -> np.ndarray:
    values = table.numbers(column, unit)
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        raise InputError(f"{table.path}, line {table.line(row)}: {column} has no finite value; fill it in")
    return values
