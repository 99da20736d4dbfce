"""The plots of closed loops with networks: trajectories, and profiles along the tube."""

import tomllib

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import pyocryst as pc
from pyocryst.plots import style

SNAPSHOTS = (0, 20, 40, 60, 100, 200, 600)
"""Seconds."""


def trajectories(runs, reference):
    """The goal's signals and the inputs, with one line for each network."""
    goal = reference.goal
    names = [*goal.signals, *(["c", "width"] if "width" in reference.trajectory else []), *goal.inputs]
    figure = Figure(figsize=(10, 7), layout="constrained")
    to_time, time_label = style.time_axis(reference.trajectory["time"].to_numpy())
    for axes, name in zip(figure.subplots(3, 2, sharex=True).ravel(), names, strict=True):
        factor, drawstyle = style.shown_unit(name)[0], "steps-post" if name in goal.inputs else "default"
        for group, look in (
            (runs, {"color": "tab:blue", "alpha": 0.5, "label": f"{len(runs)} networks"}),
            ([reference], {"color": "tab:orange", "label": "first principles"}),
        ):
            for frame in (run.trajectory for run in group):
                axes.plot(frame["time"] * to_time, frame[name] * factor, drawstyle=drawstyle, linewidth=1.2, **look)
        if name in goal.track:
            axes.axhline(goal.track[name].setpoint * factor, label="setpoint", **style.SETPOINT)
        if term := goal.limits.get(name) or goal.inputs.get(name):
            for bound in {term.min, term.max} - {None}:
                axes.axhline(bound * factor, label="limit", **style.LIMIT)
        axes.set(ylabel=style.label(name), xmargin=0)
        axes.grid(alpha=0.25)
    for axes in figure.axes[-2:]:
        axes.set_xlabel(time_label)
    entries = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def profiles(run):
    """Each cell's state at its downstream end, at a few times."""
    tube = tomllib.loads(pc.load_case("tubular").to_toml())["crystallizer"]
    cells, frame = np.arange(1, tube["cells"] + 1), run.trajectory.set_index("time")
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3), ("T", "c", "d50"), strict=True):
        for time, colour in zip(SNAPSHOTS, colormaps["viridis"](np.linspace(0.9, 0, len(SNAPSHOTS))), strict=True):
            values = frame.loc[time, [f"{name}_{cell}" for cell in cells]] * style.shown_unit(name)[0]
            axes.plot(cells * tube["length"] / tube["cells"], values, ".-", color=colour, label=f"{time} s")
        axes.set(xlabel="position (m)", ylabel=style.label(name), xlim=(0, None))
        axes.grid(alpha=0.25)
    figure.axes[0].axhline(run.goal.limits["T"].min, **style.LIMIT)
    figure.axes[2].axhline(run.goal.track["d50"].setpoint * 1e6, **style.SETPOINT)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False)
    return figure
