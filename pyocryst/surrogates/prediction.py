"""A surrogate's prediction of the rows of a table."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyocryst.errors import ComputationError, InputError
from pyocryst.io.stamps import is_stamp
from pyocryst.io.tables import Table
from pyocryst.io.units import convert, is_unit
from pyocryst.surrogates import columns, resampling, runs
from pyocryst.surrogates.columns import Notify, Source, place
from pyocryst.surrogates.surrogate import Signal, Surrogate

_MISMATCH = 10  # the largest ratio of sample times that is bridged
_DIVERGED = 1000  # widths of the training range
_JITTER = 0.1  # of a sample: rows that are further off cannot be taken as steps


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `predict` returns, with the table's own outputs and the rows of each experiment."""

    frame: pd.DataFrame
    measured: np.ndarray
    experiments: list[np.ndarray]


def predict(
    surrogate: Surrogate,
    table: Source,
    *,
    time: str | None = None,
    one_step: bool = False,
    on_notice: Notify = columns.warn,
) -> pd.DataFrame:
    """The outputs for every row, in the table's units, after its experiment and time columns.

    Each experiment starts from its first lag + 1 rows, which repeat the measured values, and runs freely from
    there. With `one_step`, each row is predicted from the measured rows before it instead. A surrogate with bands
    adds NAME_low and NAME_high, for that kind of prediction.

    `attrs` has the `mode`, the outputs' `units`, and the `rmse` of each that has later measurements. With bands it
    also has their stated share, `bands`, and the share of each output's measurements inside them, `coverage`.
    """
    return compare(surrogate, table, time, one_step, on_notice).frame


def compare(surrogate: Surrogate, table: Source, time: str | None, one_step: bool, on_notice: Notify) -> Prediction:
    """See `predict`."""
    opened = columns.open_table(table)
    if isinstance(table, pd.DataFrame) and len(opened) < len(table):
        raise InputError("the DataFrame has empty rows; drop them")
    clock, signals, count = (
        columns.find_clock(opened, time),
        surrogate.inputs + surrogate.outputs,
        len(surrogate.inputs),
    )
    names = columns.signal_columns(opened, [signal.name for signal in signals], clock)
    units = [_unit(opened, name, signal, on_notice) for name, signal in zip(names, signals, strict=True)]
    written = np.column_stack([opened.numbers(name) for name in names])
    values = np.column_stack([convert(x, *pair) for x, pair in zip(written.T, units, strict=True)])
    times = opened.numbers(clock, "s") if clock else None
    if times is not None:
        _require(opened, np.arange(len(times)), times[:, None], [str(clock)], "fill it in")
    experiments = columns.split_experiments(opened, times, on_notice)
    clocks, needed = _clocks(surrogate, opened, times, experiments, one_step, on_notice)

    given = np.zeros(len(opened), dtype=bool)
    for rows, first in zip(experiments, needed, strict=True):
        given[rows[:first]] = True
        _require(opened, rows[:-1], values[:, :count], names, "every row needs its inputs")
        start = f"the model starts from the outputs in the first {first} rows of an experiment"
        _require(opened, rows[:first], values[:, count:], names[count:], start)
    if given.all():
        raise InputError(f"{opened.path}: too few rows; the model needs {needed[0]} to start, and predicts those after")
    for i, (name, signal) in enumerate(zip(names, signals, strict=True)):
        _check_range(opened, name, signal, values[:, i] if i < count or one_step else values[given, i], on_notice)
    if one_step:
        _check_measured(opened, values[~given, count:], names[count:], on_notice)

    y = values[:, None, count:].repeat(3, axis=1)
    for rows, t, first in zip(experiments, clocks, needed, strict=True):
        if len(rows) > first:
            u, known = values[rows, :count], values[rows, count:]
            u[-1] = u[-2]  # the last input acts after the last row, and may be empty
            found = runs.one_step(surrogate, u, known) if one_step else runs.free_run(surrogate, t, u, known[:first])
            y[rows[first:]] = found
    result, bands = _kept(opened, clock), surrogate.bands
    facts: dict[str, Any] = {"mode": "one-step" if one_step else "free-run", "rmse": {}, "units": {}}
    facts |= {"bands": bands.coverage, "coverage": {}} if bands else {}
    for i, signal in enumerate(surrogate.outputs):
        _check_run(opened, signal, np.where(given, signal.mean, y[:, 0, i]), on_notice)
        name, measured, (source, target) = signal.name, written[:, count + i], units[count + i]
        middle, low, high = (np.where(given, measured, convert(x, target, source)) for x in y[:, :, i].T)
        result |= {name: middle} | ({f"{name}_low": low, f"{name}_high": high} if bands else {})
        facts["units"][name] = columns.written_unit(opened, names[count + i]) or signal.unit
        if (scored := ~given & ~np.isnan(measured)).any():
            facts["rmse"][name] = math.hypot(*(middle - measured)[scored]) / math.sqrt(scored.sum())
            if bands:
                facts["coverage"][name] = float(((low <= measured) & (measured <= high))[scored].mean())
    frame = pd.DataFrame(result)
    frame.attrs.update(facts)
    if isinstance(table, pd.DataFrame):
        frame.index = table.index if table.index.names == [None] else frame.index
    return Prediction(frame, written[:, count:], list(experiments))


def _check_measured(table: Table, values: np.ndarray, names: list[str], notify: Notify) -> None:
    for name, missing in zip(names, np.isnan(values).T, strict=True):
        if missing.all() and len(missing) > 1:
            raise InputError(
                f"{table.path}: one-step prediction needs measurements of {name}; fill them in, or run freely"
            )
        if missing[:-1].any():
            notify(
                f"{table.path}: {name} has no value in {missing.sum():,} of the rows; its prediction stands in, so "
                "the rows after those are more than one step ahead"
            )


def _unit(table: Table, name: str, signal: Signal, notify: Notify) -> tuple[str, str]:
    """The column's unit and the model's, or two empty ones if the numbers are taken as they are."""
    unit = columns.written_unit(table, name)
    if unit is not None and signal.unit is None:
        notify(f'{table.path}: {name} is in "{unit}", but had no unit in training; its numbers are taken as they are')
    if unit is None or signal.unit is None or (not is_unit(signal.unit) and unit.lower() == signal.unit.lower()):
        return "", ""
    for spelling in (unit, unit.lower()):
        with suppress(InputError):
            convert(np.zeros(1), spelling, signal.unit)
            return spelling, signal.unit
    raise InputError(
        f'{table.path}: {name} is in "{unit}", which does not convert to the model\'s "{signal.unit or "-"}"; '
        "correct the unit in the header"
    )


def _require(table: Table, rows: np.ndarray, values: np.ndarray, names: list[str], reason: str) -> None:
    for row, column in np.argwhere(np.isnan(values[rows]))[:1]:
        raise InputError(f"{place(table, [rows[row]])}: {names[column]} has no value; {reason}")


def _clocks(
    surrogate: Surrogate,
    table: Table,
    times: np.ndarray | None,
    experiments: list[np.ndarray],
    one_step: bool,
    notify: Notify,
) -> tuple[list[np.ndarray], list[int]]:
    """Each experiment's times, counted in the model's samples, and the number of rows that start it."""
    step, lag = surrogate.sample_time, surrogate.lag
    if step is not None and times is None:
        notify(f"{table.path}: there is no time column; the rows are taken to be the model's {step:g} s apart")
    if step is None or times is None:
        if times is not None:
            notify(f"{table.path}: the model has no sample time; each row is taken as one step")
        return [np.arange(len(rows), dtype=float) for rows in experiments], [lag + 1] * len(experiments)
    clocks = [(times[rows] - times[rows[0]]) / step for rows in experiments]
    resampling.check_size(step * sum(t[-1] for t in clocks), step)
    if one_step:
        for rows, t in zip(experiments, clocks, strict=True):
            for k in np.flatnonzero(abs(np.diff(t) - 1) > _JITTER)[:1]:
                raise InputError(
                    f"{place(table, [rows[k + 1]])}: this row comes {step * (t[k + 1] - t[k]):g} s after the last, and "
                    f"one step of the model is {step:g} s; resample the table, or run freely"
                )
        return clocks, [lag + 1] * len(experiments)
    needed = []
    for rows, t in zip(experiments, clocks, strict=True):
        ratio = resampling.usual_step([t]) or 1
        if not 1 / _MISMATCH <= ratio <= _MISMATCH:
            raise InputError(
                f"{place(table, rows[:1])}: the rows are {ratio * step:g} s apart, but the model's sample time is "
                f"{step:g} s; put the time's unit in the header, or train at this sample time"
            )
        # Rows that are closer than the model's samples: it takes more of them to fill its window.
        needed.append(lag + 1 if ratio > 0.75 else max(lag, int(np.searchsorted(t, lag - ratio / 2))) + 1)
    if not all(resampling.is_even(t, 1) for t in clocks):
        steps = step * np.concatenate([np.diff(t) for t in clocks])
        spacing = " to ".join(dict.fromkeys(f"{x:.5g}" for x in (steps.min(), steps.max())))
        notify(
            f"{table.path}: rows are {spacing} s apart; the model runs at its sample time of {step:g} s with the "
            "inputs held, and is read off at the rows' times"
        )
    return clocks, needed


def _excess(signal: Signal, values: np.ndarray) -> np.ndarray:
    """How far values lie outside the training range, in widths of that range."""
    width = signal.high - signal.low
    width = width if width > 1e-9 * abs(signal.mean) else 0.01 * abs(signal.mean) or 1
    return np.maximum(signal.low - values, values - signal.high) / width


def _range(signal: Signal) -> str:
    return f"{signal.low:.4g} to {signal.high:.4g} {signal.unit or ''}".strip()


def _check_range(table: Table, name: str, signal: Signal, values: np.ndarray, notify: Notify) -> None:
    values = values[~np.isnan(values)]
    excess = _excess(signal, values)
    found = f"{table.path}: {name} reaches {values[excess.argmax()]:.4g}, but training covered {_range(signal)}"
    size = max(abs(signal.low), abs(signal.high))
    far = np.median(excess) > 3 and abs(np.median(values) - signal.mean) > size / 2
    if far and signal.unit is not None and columns.written_unit(table, name) is None:
        raise InputError(f'{found}; put the column\'s unit in its title, as in "{name} ({signal.unit or "-"})"')
    if excess.max() > 0.1:
        notify(f"{found}; the prediction is an extrapolation")


def _check_run(table: Table, signal: Signal, values: np.ndarray, notify: Notify) -> None:
    with np.errstate(all="ignore"):
        excess = _excess(signal, values)
    if (lost := np.flatnonzero(~(excess < _DIVERGED))).size:
        raise ComputationError(
            f"{place(table, lost[:1])}: the free run of {signal.name} diverges; check that the inputs are in the "
            "range and the units of training, or train on data like these"
        )
    if (far := np.flatnonzero(excess > 1)).size:
        notify(f"{place(table, far)}: {signal.name} runs far outside its training range, {_range(signal)}; distrust it")


def _kept(table: Table, clock: str | None) -> dict[str, object]:
    """The experiment and time columns, under their titles."""
    kept: dict[str, object] = {}
    for name in filter(None, (columns.find_labels(table), clock)):
        cells, unit = table.labels(name), table.unit(name)
        title = f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name
        if name == clock:
            kept[title] = cells if is_stamp(cells[0]) else table.numbers(name)
        else:
            whole = all(cell.isdecimal() and len(cell) < 16 and cell == str(int(cell)) for cell in set(cells))
            kept[title] = list(map(int, cells)) if whole else cells
    return kept
