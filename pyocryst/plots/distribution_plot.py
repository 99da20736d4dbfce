"""The plot of a size distribution over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pyocryst.pbe.distribution import Distribution
from pyocryst.plots import style


def plot_distributions(distributions: Mapping[float, Distribution], title: str = "") -> Figure:
    """Number and volume density at up to six of the times, over a logarithmic size axis."""
    times = np.array(list(distributions))
    shown = times[np.unique(np.round(np.array([0, 0.05, 0.15, 0.3, 0.6, 1]) * (len(times) - 1)).astype(int))]
    to_time, time_label = style.time_axis(times)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for axes, basis in zip(figure.subplots(1, 2), ("numbers", "volumes"), strict=True):
        for time, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
            found = distributions[time]
            amounts = getattr(found, basis)
            per_decade = amounts / (amounts.sum() or 1.0) * np.log(10) * found.sizes / np.diff(found.edges)
            axes.semilogx(found.sizes * 1e6, per_decade, color=colour, label=f"{time * to_time:.3g}")
        axes.set(xlabel="size (µm)", ylabel=f"share of the {basis[:-1]} per decade")
        axes.grid(alpha=0.25)
    axes.legend(title=time_label, fontsize=8)
    figure.suptitle(style.literal(title))
    return figure
