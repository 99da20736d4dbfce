"""Split-conformal calibration: scaling a draft's bands until they hold the stated share of held-out errors.

A draft is a surrogate with an output "raw". For a Bayesian model that is each output's variance v, in units of
its noise's, and the band is ±c·√(1 + g·v). For quantile regression it is the two distances, and c scales them.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from pyocryst.errors import InputError
from pyocryst.surrogates.bands.extension import Extension
from pyocryst.surrogates.bands.held_out_errors import LEVELS, Bands, accumulated
from pyocryst.surrogates.data.records import Records
from pyocryst.surrogates.data.windows import free_runs, pairs
from pyocryst.surrogates.surrogate import Surrogate

Trial: TypeAlias = tuple[Surrogate, Records]
"""A draft, and records that it has not seen."""

INFLATIONS = np.logspace(0, 5, 11)
"""The choices of g. Above 1 it allows that a model errs most where its data are thin, not evenly as noise would."""
MEMORIES = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1])
_DIVERGED = 1e9


def check_names(records: Records) -> None:
    """Refuse a signal that has the name of another's band."""
    edges = {f"{name}_{edge}" for name in records.output_units for edge in ("low", "high")}
    if clashes := edges & {*records.output_units, *records.input_units}:
        raise InputError(f'"{min(clashes)}" would be both a signal and the edge of a band; rename that column')


def check_count(rows: int, coverage: float) -> None:
    """Refuse too few held-out rows to leave two outside the band."""
    if rows < (least := round(2 / (1 - coverage))):
        raise InputError(
            f"coverage: a band of {100 * coverage:g}% needs {least:,} held-out rows to calibrate on, and there are "
            f"{rows:,}; record more, or lower the coverage"
        )


def conformal(scores: np.ndarray, level: float) -> np.ndarray:
    """What a further row of scores stays under with at least this probability: number ⌈(n + 1)·level⌉ of n.

    Where there are too few, the largest is stretched as a normal distribution's would be.
    """
    count = len(scores)
    rank = min(ceil((count + 1) * level - 1e-9), count)
    stretch = ndtri(level) / ndtri(count / (count + 1)) if level > count / (count + 1) else 1.0
    return np.asarray(stretch * np.partition(scores, rank - 1, axis=0)[rank - 1])


def calibrate(draft: Surrogate, trials: Sequence[Trial], method: str, coverage: float) -> Surrogate:
    """The draft with bands that hold this share of the trials' one-step errors, for each output."""
    found = [(model, *pairs(model, held)) for model, held in trials]
    check_count(sum(len(windows) for _, windows, _ in found), coverage)
    errors = np.vstack([following - model.one_step(windows) for model, windows, following in found])
    raw = np.vstack([model.of_window(windows, "raw") for model, windows, _ in found])
    inflation = None
    if method == "cqr":
        shape = raw.reshape(len(raw), 2, -1)
    else:
        inflation = INFLATIONS[_narrowest(errors, np.sqrt(1 + INFLATIONS[:, None, None] * raw), coverage)]
        shape = np.sqrt(1 + inflation * raw)[:, None].repeat(2, axis=1)
    beyond = np.stack([-errors, errors], axis=1) / shape
    floor = [1e-12 * signal.std for signal in draft.outputs] / shape.mean(axis=(0, 1))
    scale = np.fmax(conformal(beyond.max(axis=1), coverage), floor)
    tails = np.stack([conformal(beyond / scale, level) for level in LEVELS], axis=1).clip(0)
    memory, growth = _free_run([(_banded(model, inflation, scale), held) for model, held in trials], coverage)
    bands = Bands(method, coverage, len(errors), scale * shape.sum(axis=1).mean(axis=0), tails, memory, growth)
    return replace(_banded(draft, inflation, scale), bands=bands)


def _narrowest(errors: np.ndarray, shapes: np.ndarray, coverage: float) -> np.ndarray:
    """For each output, the first shape that is about the narrowest once calibrated, in the geometric mean."""
    widths = [
        np.log(shape).mean(axis=0) + np.log(conformal(abs(errors) / shape, coverage) + 1e-300) for shape in shapes
    ]
    return np.argmax(np.array(widths) <= np.min(widths, axis=0) + 0.02, axis=0)


def _banded(draft: Surrogate, inflation: np.ndarray | None, scale: np.ndarray) -> Surrogate:
    more, outputs, count = Extension(draft), draft.network.outputs, len(scale)
    if inflation is None:
        spread = more.dense(outputs["raw"], np.diag(np.tile(scale, 2)))
    else:
        spread = more.dense(more.dense(outputs["raw"], np.diag(inflation), 1.0, "sqrt"), np.tile(np.diag(scale), 2))
    both = more.join("concatenate", outputs["next"], spread)
    middle, (below, above) = np.eye(count + draft.states, count), np.hsplit(np.eye(2 * count), 2)
    low, high = (more.dense(both, np.vstack([middle, side])) for side in (-below, above))
    return more.finished(low=low, high=high, spread=spread)


@np.errstate(all="ignore")
def _free_run(trials: Sequence[Trial], coverage: float) -> tuple[np.ndarray, np.ndarray]:
    """The memory and the growth with which the one-step widths along free runs hold that share of their errors."""
    misses, sums = [], []
    for model, held in trials:
        for record in free_runs(held.experiments, model.lag):
            run = model.free_run(record.y, record.u)
            misses.append((record.y - run)[model.lag + 1 :])
            halves = model.spread(model.windows(run, record.u)).mean(axis=1)
            sums.append(accumulated(halves[:, None], MEMORIES[:, None]))
    errors, shapes = np.vstack(misses), np.concatenate(sums).swapaxes(0, 1)
    lost = ~(np.isfinite(errors) & np.isfinite(shapes[-1]))
    errors, shapes = np.where(lost, _DIVERGED, errors), np.where(lost, 1.0, shapes)
    best = _narrowest(errors, shapes, coverage)
    return MEMORIES[best], conformal(abs(errors) / shapes[best, :, np.arange(len(best))].T, coverage)
