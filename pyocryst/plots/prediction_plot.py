"""The plot of a surrogate's prediction of a table."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from pyocryst.plots import style
from pyocryst.plots.trajectory_plot import finish, panels
from pyocryst.surrogates.prediction import Prediction

_MAX_OUTPUTS, _MAX_ROWS, _ENOUGH_ROWS = 12, 5_000, 300


def plot_prediction(prediction: Prediction, title: str = "") -> Figure:
    """Each output with its band and the measurements, and beside it the same less the prediction.

    A good model's band is too narrow to see in the first. The first experiments stand side by side.
    """
    frame, facts = prediction.frame, prediction.frame.attrs
    names = list(facts["units"])[:_MAX_OUTPUTS]
    count = int(np.searchsorted(np.cumsum([len(rows) for rows in prediction.experiments]), _ENOUGH_ROWS)) + 1
    shown = [rows[:_MAX_ROWS] for rows in prediction.experiments[:count]]
    ends = np.cumsum([len(rows) for rows in shown])
    part = f", {ends[-1]:,} of {len(frame):,} rows" if ends[-1] < len(frame) else ""
    figure, grid = panels(2 * len(names), f"{title}: {facts['mode']} prediction{part}")
    band = f"{100 * facts['bands']:g}% {facts['mode']} band" if "bands" in facts else None
    for axes, ((i, name), as_error) in zip(grid, product(enumerate(names), (False, True)), strict=True):
        for rows, end in zip(shown, ends, strict=True):
            x, middle, colour = np.arange(end - len(rows), end), frame[name].to_numpy()[rows], style.COLOURS[0]
            zero = middle if as_error else 0.0
            if band:
                low, high = (frame[f"{name}_{edge}"].to_numpy()[rows] - zero for edge in ("low", "high"))
                axes.fill_between(x, low, high, color=colour, alpha=0.3, linewidth=0, label=band)
            axes.plot(x, middle - zero, color=colour, linewidth=1, label="predicted")
            axes.plot(x, prediction.measured[rows, i] - zero, ".", color="black", markersize=2, label="measured")
            if end < ends[-1]:
                axes.axvline(end - 0.5, color="grey", linewidth=0.8)
        unit, label = facts["units"][name], f"{name} less prediction" if as_error else name
        finish(axes, style.literal(f"{label} ({unit})" if unit else label), "sample")
        axes.yaxis.set_major_formatter("{x:.6g}")  # a common power of ten would lie under the legend
    return figure
