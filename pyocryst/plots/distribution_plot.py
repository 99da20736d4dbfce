"""The plot of a size distribution over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyocryst.pbe.distribution import Distribution
from pyocryst.plots import style


def plot_distributions(
    distributions: Mapping[float, Distribution],
    title: str = "",
    parts: Mapping[str, Mapping[float, Distribution]] | None = None,
) -> Figure:
    """Number and volume density at up to six of the times. Each of the `parts`, such as a form, has a row too."""
    rows = {"product" if parts else "": distributions, **(parts or {})}
    figure = Figure(figsize=(11, 0.5 + 3.3 * len(rows)), layout="constrained")
    for pair, (name, found) in zip(figure.subplots(len(rows), 2, squeeze=False), rows.items(), strict=True):
        for axes, basis in zip(pair, ("numbers", "volumes"), strict=True):
            time_label = _draw(axes, found, basis)
            axes.set_title(name, fontsize=10)
        axes.legend(title=time_label, fontsize=8)
    figure.suptitle(style.literal(title))
    return figure


def _draw(axes: Axes, distributions: Mapping[float, Distribution], basis: str) -> str:
    """One panel, over a logarithmic size axis. Returns the label of its times."""
    times = np.array(list(distributions))
    shown = times[np.unique(np.round(np.array([0, 0.05, 0.15, 0.3, 0.6, 1]) * (len(times) - 1)).astype(int))]
    to_time, time_label = style.time_axis(times)
    for time, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        found = distributions[time]
        amounts = getattr(found, basis)
        per_decade = amounts / (amounts.sum() or 1.0) * np.log(10) * found.sizes / np.diff(found.edges)
        axes.semilogx(found.sizes * 1e6, per_decade, color=colour, label=f"{time * to_time:.3g}")
    axes.set(xlabel="size (µm)", ylabel=f"share of the {basis[:-1]} per decade")
    axes.grid(alpha=0.25)
    return time_label
