"""The plot of a surrogate's prediction of a table."""

import numpy as np
from matplotlib.figure import Figure

from pyocryst.plots import style
from pyocryst.plots.trajectory import finish, panels
from pyocryst.surrogates.prediction import Prediction

_MOST_PANELS, _MOST_ROWS, _ENOUGH_ROWS = 12, 5_000, 300


def plot_prediction(prediction: Prediction, title: str = "") -> Figure:
    """A panel for each output, with its band and the measurements. The first experiments stand side by side."""
    frame, facts = prediction.frame, prediction.frame.attrs
    names = list(facts["units"])[:_MOST_PANELS]
    count = int(np.searchsorted(np.cumsum([len(rows) for rows in prediction.experiments]), _ENOUGH_ROWS)) + 1
    shown = [rows[:_MOST_ROWS] for rows in prediction.experiments[:count]]
    ends = np.cumsum([len(rows) for rows in shown])
    part = f", {ends[-1]:,} of {len(frame):,} rows" if ends[-1] < len(frame) else ""
    figure, grid = panels(len(names), f"{title}: {facts['mode']} prediction{part}")
    band = f"{100 * facts['bands']:g}% {facts['mode']} band" if "bands" in facts else None
    for i, (axes, name) in enumerate(zip(grid, names, strict=True)):
        for rows, end in zip(shown, ends, strict=True):
            x, colour = np.arange(end - len(rows), end), style.COLOURS[0]
            if band:
                low, high = (frame[f"{name}_{edge}"].to_numpy()[rows] for edge in ("low", "high"))
                axes.fill_between(x, low, high, color=colour, alpha=0.3, linewidth=0, label=band)
            axes.plot(x, frame[name].to_numpy()[rows], color=colour, linewidth=1, label="predicted")
            axes.plot(x, prediction.measured[rows, i], ".", color="black", markersize=2, label="measured")
            if end < ends[-1]:
                axes.axvline(end - 0.5, color="grey", linewidth=0.8)
        unit = facts["units"][name]
        finish(axes, style.literal(f"{name} ({unit})" if unit else name), "sample")
    return figure
