"""Fitting a case's parameters to a table of experiments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyocryst.cases.case import Case, load_case
from pyocryst.cases.fit_data import Data, read_data
from pyocryst.cases.fit_errors import measurements
from pyocryst.cases.fit_parameters import case_key, free_parameters
from pyocryst.cases.fit_sizes import measured_shares
from pyocryst.cases.fit_tables import FitTable
from pyocryst.errors import ComputationError, InputError, named
from pyocryst.estimation.report import Estimate
from pyocryst.surrogates.columns import Source

NOTABLE_OVERFLOW = 1e-3


@dataclass(frozen=True, eq=False)
class Prediction:
    """A table, and what the fitted model gives for each of its rows, in SI."""

    data: Data
    signals: dict[str, np.ndarray]
    errors: Mapping[str, str]
    """Whether each signal of the table that was fitted has a "log" or an "absolute" error."""

    def to_frame(self) -> pd.DataFrame:
        """The table's rows, columns and units, with every output predicted."""
        return self.data.with_outputs(self.signals)

    def residuals(self, name: str) -> np.ndarray:
        """The measurement less the model in each row, or the logarithm of their ratio."""
        measured, predicted = self.data.outputs[name], self.signals[name]
        if self.errors[name] != "log":
            return measured - predicted
        with np.errstate(all="ignore"):
            return np.where(measured > 0, np.log(measured) - np.log(np.maximum(predicted, 1e-300)), np.nan)

    @property
    def rmse(self) -> dict[str, float]:
        """The root mean square of each signal's residuals, over all rows."""
        found = {name: self.residuals(name) for name in self.errors}
        if shares := measured_shares(self.data.distributions, len(self.data.table)):
            found["distribution"] = np.concatenate([values - self.signals[name] for name, values in shares.items()])
        return {name: float(np.sqrt(np.nanmean(x**2))) for name, x in found.items() if np.isfinite(x).any()}


@dataclass(frozen=True, eq=False)
class FitResult(Estimate):
    """An estimate, with the fitted case and its predictions."""

    case: Case
    training: Prediction
    validation: Prediction | None


class FitFailed(ComputationError):
    """A fit that must not be used. `result` shows where it stopped."""

    def __init__(self, result: FitResult) -> None:
        super().__init__(f"the fit failed: {result.failure}")
        self.result = result


def fit(
    case: Case | str | Path,
    table: Source,
    validate: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_start: Callable[[], None] | None = None,
) -> FitResult:
    """Estimate the parameters that the case's [fit] table frees, from a file or a DataFrame.

    `validate` is a second table, predicted from its first rows and inputs alone. Read the result's `warnings`.
    """
    case = case.changed(overrides or {}) if isinstance(case, Case) else load_case(case, overrides)
    settings = case.tables.fit or FitTable()
    if case.tables.method.STOCHASTIC:
        raise InputError(f'{case.name}: pbe.method: Monte Carlo has no derivatives; fit with "qmom" or "finite-volume"')
    tables = [read_data(source, case.tables) for source in (table, validate) if source is not None]
    notices = [notice for data in tables for notice in data.notices]
    # A column for the feed or the coolant makes it an input.
    extra = {n: x for data in tables for n, x in data.inputs.items() if n not in case.tables.input_values()}
    given = case.tables.first_values()
    driven = case.changed(
        {f"inputs.{n}": given[n] if isinstance(given[n], float) else float(np.nanmean(x)) for n, x in extra.items()}
    )
    if case.tables.pbe.closure == "dae":  # the same rule, without equations that must be solved from each start
        driven = driven.changed({"pbe.closure": "inversion"})
    temperatures = (tables[0].inputs | tables[0].outputs).get("T", np.empty(0))
    reference = (
        np.nanmean(temperatures) if np.isfinite(temperatures).any() else driven.tables.initial_slurry().temperature
    )
    with named(case.name):
        parameters = free_parameters(driven.tables, float(reference))
    compared = measurements(driven.tables, tables[0], notices)

    from pyocryst.cases.fit_model import FitModel  # IDAES takes seconds to import, so the checks come first
    from pyocryst.estimation.multistart import estimate

    for _ in range(2):  # a default size grid follows the kinetics, so the fit is repeated on the one that they give
        with named(case.name):
            model = FitModel(driven.tables, parameters, compared, tables)
        experiments = [model.experiments(data, data is tables[0], notices) for data in tables]
        found = estimate(
            model.predictor, experiments[0], settings.starts, settings.seed, settings.evaluations, on_start
        )
        values = {case_key(name): value for name, value in found.values.items()}
        try:
            fitted, regridded = case.changed(values), driven.changed(values)
        except InputError as error:
            fitted, found = case, replace(found, failure=f"the case refuses the estimate ({error}); bound it")
        if not found.ok or not _other_grid(driven, regridded):
            break
        driven = driven.changed({"pbe.edges": list(regridded.tables.method.grid.edges)})  # type: ignore[attr-defined]

    predictions = []
    for data, runs in zip(tables, experiments, strict=True):
        signals = model.predict(data, runs, found.values, found.initial if data is tables[0] else None)
        errors = {name: how.error for name, how in compared.items() if name in data.outputs}
        predictions.append(Prediction(data, signals, errors))
        notices += _doubts(predictions[-1])
    if lost := _lost(predictions[-1]):
        reason = f"{tables[-1].table.path}: experiment {', '.join(lost)} cannot be simulated; check its first row"
        found = replace(found, failure=found.failure or reason)
    found = replace(found, warnings=list(dict.fromkeys(notices + found.warnings)))
    result = FitResult(
        **vars(found), case=fitted, training=predictions[0], validation=predictions[1] if predictions[1:] else None
    )
    if not result.ok:
        raise FitFailed(result)
    return result


def _other_grid(before: Case, after: Case) -> bool:
    old, new = (getattr(case.tables.method, "grid", None) for case in (before, after))
    if old is None or new is None:
        return False
    return len(old.edges) != len(new.edges) or not np.allclose(old.edges, new.edges, rtol=0.02, atol=0)


def _lost(prediction: Prediction) -> list[str]:
    values = np.array(list(prediction.signals.values()))
    return [
        name for name, rows in prediction.data.experiments.items() if values.size and np.isnan(values[:, rows]).all()
    ]


def _doubts(prediction: Prediction) -> list[str]:
    parts = [np.nan_to_num(values).max() for name, values in prediction.signals.items() if name.startswith("overflow")]
    if max(parts, default=0.0) <= NOTABLE_OVERFLOW:
        return []
    return [f"up to {max(parts):.1%} of the crystal mass reached the end of the size grid; raise pbe.max_size"]
