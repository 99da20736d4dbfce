"""The plot of a campaign: where its plants went."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pyocryst.cases.schema.signals import ANY_CASE, SignalNames
from pyocryst.control.goal import Goal
from pyocryst.plots import style
from pyocryst.plots.trajectory_plot import aims, draw_references, finish, panels

_MAX_PANELS = 12


def plot_envelope(envelope: pd.DataFrame, goal: Goal, title: str = "", known: SignalNames = ANY_CASE) -> Figure:
    """A panel for each of the goal's signals and inputs: the median, the middle 90% and the extremes."""
    names = list(dict.fromkeys([*aims(goal), *goal.inputs]))[:_MAX_PANELS]
    figure, grid = panels(len(names), title)
    seconds = envelope["time"].to_numpy()
    to_time, time_label = style.time_axis(seconds)
    medians = envelope.rename(columns={f"{name}_median": name for name in goal.signals})
    for axes, name in zip(grid, names, strict=True):
        factor, held = style.factor(name, known), name in goal.inputs
        for low, high, alpha, label in (("min", "max", 0.15, "all plants"), ("p5", "p95", 0.3, "middle 90%")):
            below, above = (envelope[f"{name}_{end}"] * factor for end in (low, high))
            look: dict[str, Any] = {"color": style.COLOURS[0], "alpha": alpha, "linewidth": 0, "label": label}
            axes.fill_between(seconds * to_time, below, above, step="post" if held else None, **look)
        middle = envelope[f"{name}_median"] * factor
        axes.plot(seconds * to_time, middle, drawstyle="steps-post" if held else "default", label="median")
        draw_references(axes, goal, [name], medians, known)
        finish(axes, style.label(name, known), time_label)
    return figure
